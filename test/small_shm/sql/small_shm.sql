-- With 64 MB of /dev/shm, a graph that outgrows it fails alone, and writers go on.
SET client_min_messages = warning;
SET incgraph.max_private_edges = 0;
CREATE UNLOGGED TABLE edge (source int, target int);
INSERT INTO edge VALUES (1, 2);
SELECT incgraph.create_view('few', incgraph.create_graph('small', 'edge', filter => 'source < 10'), 'components'),
       incgraph.create_view('many', incgraph.create_graph('large', 'edge'), 'components');
SELECT (SELECT count(*) FROM few) AS few, (SELECT count(*) FROM many) AS many;

INSERT INTO edge SELECT v % 1000000, v / 7 FROM generate_series(1, 10000000) v;
\set VERBOSITY sqlstate
-- A new graph of this size is warned of.
BEGIN; SELECT incgraph.create_graph('crowding', 'edge'); ROLLBACK;
SELECT count(*) FROM many;
SELECT graph, error LIKE '%incgraph.max_memory%' AS names_the_setting FROM incgraph.graphs WHERE state = 'failed';
SELECT count(*) > 2 AS followed, incgraph.verify('few') FROM few;

TRUNCATE edge;
INSERT INTO edge VALUES (20, 21), (21, 22);
SELECT count(*) FROM many;
