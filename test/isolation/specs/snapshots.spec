# What each isolation level sees while another session writes.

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

session reader
setup { SET incgraph.max_private_edges = 0; }
step committed { BEGIN; }
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM other; }
step may_compute { SET LOCAL incgraph.max_private_edges = 100; }
step read { SELECT distance FROM dist WHERE vertex = 3; }
step search { SELECT max(distance) FROM incgraph.shortest_path('g', 1, 3); }
step open { DECLARE rows CURSOR FOR SELECT * FROM dist; FETCH 1 FROM rows; }
step open_search {
    DECLARE rows CURSOR FOR SELECT (SELECT max(distance) FROM incgraph.shortest_path('g', 1, v)) FROM unnest(ARRAY[2, 3]) v;
    FETCH 1 FROM rows;
}
step write { INSERT INTO edge VALUES (1, 9, 1), (9, 3, 3); }
step fetch { FETCH ALL FROM rows; }
step done { COMMIT; }

session writer
step begin { BEGIN; }
step cut { DELETE FROM edge WHERE source = 2; }
step renumber { DELETE FROM edge; INSERT INTO edge VALUES (1, 7, 7), (7, 8, 1); }
step detour { INSERT INTO edge VALUES (9, 8, 1), (8, 3, 1); }
step unrelated { INSERT INTO other VALUES (1); }
step commit { COMMIT; }
step sync { SELECT FROM incgraph.sync('g'); }
step reload { SELECT FROM incgraph.reload('g'), incgraph.sync('g'); }

permutation committed begin cut read commit read search done
# The shared result serves a snapshot that it equals, and the transaction then keeps it.
permutation repeatable unrelated read cut sync read done
# A patch takes back the commits that a snapshot does not see, and adds its own changes.
permutation begin cut repeatable commit sync read done
permutation repeatable renumber sync read search write read search done
# A load leaves nothing to take back.
permutation repeatable cut reload read done
permutation repeatable cut reload may_compute read search done
# Under READ COMMITTED a patch takes in the later commits, with their new keys.
permutation committed write read cut read search detour read search done
# A search sees its statement's version.
permutation committed open_search cut sync fetch done
# A cursor keeps its rows and keys through batches and loads, and holds up neither.
permutation committed open renumber sync renumber sync cut reload fetch done
