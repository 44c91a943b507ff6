# Two halves of a cycle cannot both commit, and nobody waits for an unrelated writer.

setup
{
    CREATE TABLE edge (source int, target int);
    INSERT INTO edge VALUES (1, 2), (3, 4);
    SELECT FROM incgraph.create_graph('g', 'edge', acyclic => true);
}
teardown { SET client_min_messages = warning; DROP TABLE edge CASCADE; }

session first
step begin1 { BEGIN; }
step half1 { INSERT INTO edge VALUES (2, 3); }
step cut1 { DELETE FROM edge WHERE source = 1; }
step bulk1 { INSERT INTO edge SELECT v, v + 1 FROM generate_series(100, 60000) v; }
step commit1 { COMMIT; }

session second
step committed2 { BEGIN; }
step repeatable2 { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM edge LIMIT 0; }
step serializable2 { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT FROM edge LIMIT 0; }
step half2 { INSERT INTO edge VALUES (4, 1); }
step unrelated2 { INSERT INTO edge VALUES (8, 9); }
step commit2 { COMMIT; }
step count2 { SELECT count(*) FROM edge WHERE source < 100; }

permutation begin1 committed2 half1 half2 commit1 commit2 count2
permutation begin1 repeatable2 half1 half2 commit2 commit1 count2
permutation begin1 serializable2 half1 half2 commit1 unrelated2 commit2 count2
# A statement is checked against commits that its snapshot does not see.
permutation repeatable2 half1 half2 commit2 count2
# The cycle that they would have closed is gone.
permutation begin1 repeatable2 half1 half2 cut1 commit1 commit2 count2
# A transaction that is checked against the table.
permutation begin1 committed2 bulk1 half1 half2 commit2 commit1 count2
