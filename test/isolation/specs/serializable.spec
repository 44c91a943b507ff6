# Two transactions each add an edge unless it would close a cycle. Only one of them may succeed,
# and neither scans the table to find that out.

setup
{
    CREATE TABLE edge (source int, target int, weight float8);
    CREATE TABLE other (x int);
    INSERT INTO edge VALUES (1, 2, 1), (2, 3, 1), (1, 3, 5);
    SELECT FROM incgraph.create_graph('g', 'edge', weight => 'weight');
    SELECT FROM incgraph.create_view('dist', 'g', 'sssp', jsonb_build_object('source', 1));
}
setup { SELECT FROM incgraph.sync('g'); }
teardown { SET client_min_messages = warning; DROP TABLE edge, other CASCADE; }

session a
setup { SET incgraph.max_private_edges = 0; BEGIN ISOLATION LEVEL SERIALIZABLE; }
step a_looks { SELECT count(*) FROM incgraph.shortest_path('g', 4, 3); }
step a_writes { INSERT INTO edge VALUES (3, 4, 1); }
step a_writes_within { SAVEPOINT s; INSERT INTO edge VALUES (3, 4, 1); RELEASE s; }
step a_commits { COMMIT; }
step a_rolls_back { ROLLBACK; }

session b
setup { SET incgraph.max_private_edges = 0; BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT FROM other; }
step b_looks { SELECT count(*) FROM dist WHERE vertex = 4; }
step b_writes { INSERT INTO edge VALUES (4, 1, 1); }
step b_commits { COMMIT; }

permutation a_looks b_looks a_writes b_writes a_commits b_commits
permutation a_looks a_writes b_looks b_writes a_commits b_commits
permutation a_looks a_writes a_commits b_looks b_writes b_commits
permutation a_looks a_writes_within b_looks b_writes a_commits b_commits
permutation a_looks a_writes_within a_commits b_looks b_writes b_commits
permutation a_writes b_writes a_looks b_looks a_commits b_commits
# With a dependency one way only, or on a transaction that rolls back, both go through.
permutation a_writes b_looks b_writes a_commits b_commits
permutation a_looks a_writes a_rolls_back b_looks b_writes b_commits
