# A new definition comes out right beside a writer that is still open, and no command acts on a stale name.

setup
{
    CREATE TABLE edge (source int, target int, weight float8);
    CREATE TABLE next (LIKE edge);
    INSERT INTO edge VALUES (1, 2, 1);
    CREATE FUNCTION factor() RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
    CREATE FUNCTION cost(w float8) RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN w * factor(); END';
    SELECT FROM incgraph.create_graph('g', 'edge', weight => 'cost(weight)', filter => 'weight < 5');
    SELECT FROM incgraph.create_view('dist', 'g', 'sssp', jsonb_build_object('source', 1));
    CREATE PROCEDURE redefine(old text, new text) LANGUAGE plpgsql
    AS $$ BEGIN EXECUTE 'CREATE OR REPLACE VIEW g AS ' || replace(pg_get_viewdef('g'), old, new); END $$;
}
setup { SELECT FROM incgraph.sync('g'); }
teardown
{
    SET client_min_messages = warning;
    DROP TABLE edge, next CASCADE;
    DROP TABLE IF EXISTS dist, g;
    DROP ROUTINE cost, factor, redefine;
}

session writer
step light { BEGIN; INSERT INTO edge VALUES (2, 3, 1); }
step heavy { BEGIN; INSERT INTO edge VALUES (2, 3, 7); }
step elsewhere { BEGIN; INSERT INTO next VALUES (1, 3, 4); }
step open { DECLARE c CURSOR FOR SELECT distance, incgraph.value('dist', vertex) FROM dist; FETCH c; }
step fetch { FETCH ALL c; }
step swap_view { BEGIN; ALTER TABLE dist RENAME TO far; CREATE TABLE dist (); }
step swap_graph { BEGIN; ALTER TABLE g RENAME TO h; CREATE TABLE g (); }
step commit { COMMIT; }

session owner
setup { SET incgraph.max_private_edges = 0; SET client_min_messages = warning; }
step widen { CALL redefine('(5)', '(9)'); }
step copy_trigger
{
    CREATE CONSTRAINT TRIGGER copied AFTER INSERT OR UPDATE OR DELETE ON next FROM g
    FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row();
}
step move { CALL redefine('FROM edge', 'FROM next'); }
step new_cost { CREATE OR REPLACE FUNCTION cost(w float8) RETURNS float8 IMMUTABLE RETURN w * 3; }
step new_factor
{
    CREATE OR REPLACE FUNCTION factor() RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 10; END';
    SELECT FROM incgraph.reload('g');
}
step read { SELECT max(distance) FROM dist; }
step drop_view { SELECT FROM incgraph.drop_view('dist'); }
step drop_graph { SELECT FROM incgraph.drop_graph('g', cascade => true); }
step left { SELECT relname, relkind FROM pg_class WHERE relname IN ('g', 'h', 'dist', 'far') ORDER BY 1; }

permutation heavy widen read commit read
permutation light new_cost read commit read
permutation light open new_cost fetch commit
permutation light new_factor read commit read
permutation copy_trigger elsewhere move read commit read
permutation swap_view drop_view commit left
permutation swap_graph drop_graph commit left
