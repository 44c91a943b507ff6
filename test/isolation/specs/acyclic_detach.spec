# An edge moves out of a partition that is being detached, so for a while the graph does not have it.

setup
{
    CREATE TABLE edge (source int, target int, part int) PARTITION BY LIST (part);
    CREATE TABLE leaving PARTITION OF edge FOR VALUES IN (1);
    CREATE TABLE staying PARTITION OF edge FOR VALUES IN (2);
    INSERT INTO edge VALUES (1, 2, 1);
    SELECT FROM incgraph.create_graph('g', 'edge', acyclic => true);
}
teardown { SET client_min_messages = warning; DROP TABLE edge, leaving CASCADE; }

session mover
step move { BEGIN; UPDATE edge SET part = 2; }
step commit { COMMIT; }

session detacher
step detach { ALTER TABLE edge DETACH PARTITION leaving CONCURRENTLY; }

session writer
step reverse { INSERT INTO staying VALUES (2, 1, 2); }
step show { SELECT * FROM edge; }

permutation move detach reverse commit show
