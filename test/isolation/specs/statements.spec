# A statement sees one version of a graph, for as long as it runs and no longer.

setup
{
    CREATE TABLE edge (source int, target int, weight float8) PARTITION BY LIST (source);
    CREATE TABLE one PARTITION OF edge FOR VALUES IN (1);
    CREATE TABLE two PARTITION OF edge FOR VALUES IN (2);
    INSERT INTO edge VALUES (1, 2, 1), (2, 3, 1);
    SELECT FROM incgraph.create_graph('g', 'edge', weight => 'weight');
    SELECT FROM incgraph.create_view('dist', 'g', 'sssp', jsonb_build_object('source', 1));
    CREATE FUNCTION to_3(int) RETURNS float8 STABLE LANGUAGE plpgsql
    AS $$ BEGIN RETURN (SELECT distance FROM dist WHERE vertex = 3); END $$;
    CREATE FUNCTION pause() RETURNS float8 LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_advisory_xact_lock(1); RETURN to_3(0); END $$;
    CREATE FUNCTION around() RETURNS float8[] LANGUAGE plpgsql
    AS $$ BEGIN RETURN ARRAY[incgraph.value('dist', 3), pause(), incgraph.value('dist', 3)]; END $$;
}
setup { SELECT FROM incgraph.sync('g'); }
teardown { SET client_min_messages = warning; DROP TABLE IF EXISTS edge, two CASCADE; DROP FUNCTION to_3, pause, around; }

session reader
step begin { BEGIN; }
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step eventual { SET LOCAL incgraph.consistency = eventual; }
step open_function { DECLARE c CURSOR FOR SELECT to_3(n) FROM generate_series(1, 9) n; FETCH c; }
step open_scan { DECLARE c CURSOR FOR SELECT distance, incgraph.value('dist', vertex) FROM dist WHERE vertex = 3; }
step expression { SELECT around(); }
step fetch { FETCH c; }
step read { SELECT distance FROM dist WHERE vertex = 3; }
step read_table { SELECT count(*) FROM edge; }
step write { UPDATE edge SET weight = 7 WHERE source = 2; }
step commit { COMMIT; }

session writer
step change { UPDATE edge SET weight = weight + 1; }
step sync { SELECT FROM incgraph.sync('g'); }
step hold { SELECT FROM pg_advisory_lock(1); }
step let_go { SELECT FROM pg_advisory_unlock(1); }
step truncate { TRUNCATE edge; }
step rewrite { ALTER TABLE edge ADD id serial; }
step detach { ALTER TABLE edge DETACH PARTITION two CONCURRENTLY; }

# Through a cursor, whatever other statements come between its fetches.
permutation begin open_scan change sync fetch read commit
permutation begin open_function change read change read change read change read change read fetch commit
permutation begin open_function change read write fetch read commit
# In an expression of PL/pgSQL, around a volatile function that sees a later one.
permutation hold expression change let_go
# A later statement gets a later version, even in the same snapshot.
permutation repeatable eventual open_function change sync read fetch commit
# A repeatable read repeats.
permutation repeatable read truncate read commit
permutation repeatable read rewrite read commit
permutation repeatable read detach read write read commit read
permutation repeatable read_table detach read commit read
