# Waits that involve the worker end, and are seen by the deadlock detector.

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

session locker
step stored { SELECT FROM incgraph.create_view('kept', 'g', 'sssp', jsonb_build_object('source', 1), true); }
step lock_edges { BEGIN; LOCK edge; }
step lock_stored { BEGIN; LOCK kept; }
step lock_row { BEGIN; SELECT FROM kept WHERE vertex = 3 FOR UPDATE; }
step locker_reads { SELECT distance FROM dist WHERE vertex = 3; }
step locker_syncs { SELECT FROM incgraph.sync('g'); }
step truncate { TRUNCATE edge; INSERT INTO edge VALUES (1, 3, 9); }
step read_kept { BEGIN; SELECT count(*) FROM kept; }
step unlock { COMMIT; }

session reader
setup { SET incgraph.max_private_edges = 0; }
step reload { SELECT FROM incgraph.reload('g'); }
step cut { DELETE FROM edge WHERE source = 2; }
step read { SELECT distance FROM dist WHERE vertex = 3; }
step eventually { SET incgraph.consistency = eventual; SELECT distance FROM dist WHERE vertex = 3; RESET incgraph.consistency; }
step sync { SELECT FROM incgraph.sync('g'); }
step read_stored { SELECT distance FROM kept WHERE vertex = 3; }
step uncaptured { SET incgraph.max_private_edges = 9; ALTER TABLE edge DISABLE TRIGGER ALL; }

session altering
step queue { BEGIN; LOCK kept; COMMIT; }

# A loaded graph needs no lock on its table.
permutation lock_edges read unlock
# A load does. Its holder computes privately, and others queue as for the table itself.
permutation lock_edges reload locker_reads eventually truncate read unlock
permutation lock_edges reload locker_syncs unlock
# A locked stored view delays only itself.
permutation stored sync lock_stored cut read sync unlock read_stored
permutation stored sync lock_row cut read locker_syncs unlock sync read_stored
# The worker is queued behind a session that waits for the caller of sync.
permutation stored sync read_kept queue cut locker_syncs unlock sync read_stored
# A private read that has waited for TRUNCATE does not find the table empty.
permutation uncaptured lock_edges truncate read unlock
