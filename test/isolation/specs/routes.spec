# A route names the edges of its reader's state of the table, while another session renumbers them.

setup
{
    CREATE TABLE edge (id bigint, source int, target int, weight float8);
    INSERT INTO edge VALUES (1, 1, 2, 1), (2, 2, 3, 1), (3, 1, 3, 5);
    SELECT FROM incgraph.create_graph('g', 'edge', weight => 'weight', id => 'id');
    SELECT FROM incgraph.create_view('dist', 'g', 'sssp', jsonb_build_object('source', 1));
    CREATE FUNCTION edges_to(v int, OUT searched bigint[], OUT followed bigint[]) STABLE LANGUAGE sql
    AS 'SELECT ARRAY(SELECT edge FROM incgraph.route(''g'', 1, v)), ARRAY(SELECT edge FROM incgraph.route(''dist'', v))';
}
setup { SELECT FROM incgraph.sync('g'); }
teardown { SET client_min_messages = warning; DROP TABLE edge CASCADE; DROP FUNCTION edges_to; }

session reader
setup { SET incgraph.max_private_edges = 0; }
step committed { BEGIN; }
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM edge LIMIT 0; }
step read { SELECT * FROM edges_to(3); }
step open { DECLARE rows CURSOR FOR SELECT edges_to(v) FROM unnest(ARRAY[2, 3]) v; FETCH 1 FROM rows; }
step fetch { FETCH ALL FROM rows; }
step write { INSERT INTO edge VALUES (8, 1, 9, 0), (9, 9, 2, 0); }
step done { COMMIT; }

session writer
step renumber { UPDATE edge SET id = id + 100; }
step cut { DELETE FROM edge WHERE source = 2; }
step churn { INSERT INTO edge SELECT v, 50, 51, 1 FROM generate_series(1, 1000) v; }
step sync { SELECT FROM incgraph.sync('g'); }

# An older snapshot, with a history that grows in between, and then with its own changes.
permutation repeatable renumber sync churn sync cut sync read write read done read
# A patch takes in the later commits.
permutation committed write read renumber read done
# A statement keeps its version.
permutation committed open renumber sync cut sync fetch done
