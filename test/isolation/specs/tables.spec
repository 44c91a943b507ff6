# A graph over several tables beside other transactions, and migrations that run at the same time.

setup
{
    CREATE TABLE edge (source int, target int);
    CREATE TABLE link (LIKE edge);
    CREATE TABLE more (LIKE edge);
    INSERT INTO edge VALUES (1, 2);
    INSERT INTO link VALUES (1, 3);
    SELECT FROM incgraph.create_graph('g', 'edge');
    SELECT FROM incgraph.add_edges('g', 'link');
    SELECT FROM incgraph.create_view('hops', 'g', 'bfs', jsonb_build_object('source', 1));
    CREATE VIEW reached AS SELECT array_agg(vertex ORDER BY vertex) FROM hops;
}
setup { SELECT FROM incgraph.sync('g'); }
teardown { SET client_min_messages = warning; DROP TABLE edge, link, more CASCADE; }

session a
setup { SET incgraph.max_private_edges = 0; }
step a_begin { BEGIN; }
step a_serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step a_read { TABLE reached; }
step a_edge { INSERT INTO edge VALUES (2, 4); }
step a_link { INSERT INTO link VALUES (3, 5); }
step a_more { INSERT INTO more VALUES (1, 6); }
step a_add { SELECT incgraph.add_edges('g', 'link', 'source', 'target + 10'); }
step a_migrate { SELECT incgraph.create_view('v', incgraph.create_graph('h', 'more', replace => true), 'components', replace => true); }
step a_commit { COMMIT; }

session b
setup { SET incgraph.max_private_edges = 0; }
step b_repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT; }
step b_serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step b_read { TABLE reached; }
step b_link { INSERT INTO link VALUES (3, 7); }
step b_add { SELECT incgraph.add_edges('g', 'more'); }
step b_remove { SELECT incgraph.remove_edges('g', 'edge'); }
step b_replace { SELECT incgraph.create_graph('g', 'edge', target => 'target + 20', replace => true); }
step b_migrate { SELECT incgraph.create_view('v', incgraph.create_graph('h', 'more', replace => true), 'components', replace => true); }
step b_commit { COMMIT; }

# A transaction over both tables appears whole, or not at all.
permutation a_begin a_edge b_read a_link b_repeatable a_commit b_read b_commit b_read

# Write skew through the second table
permutation a_serializable b_serializable a_read b_read a_link b_link a_commit b_commit

# A writer of another table is not waited for, and its rows count when it commits.
permutation a_begin a_link b_add b_read a_more a_commit b_read
permutation a_begin a_link b_remove b_read a_commit b_read
permutation a_begin a_link b_replace b_read a_commit b_read

# One of the table that comes or goes is.
permutation a_begin a_more b_add a_read a_commit b_read
permutation a_begin a_edge b_remove a_read a_commit b_read

# Neither of two changes is lost, and the second of two equal migrations finds its work done.
permutation a_begin a_more a_add b_add a_commit b_read
permutation a_begin a_migrate b_migrate a_commit
