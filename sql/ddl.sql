-- Graphs follow DDL with no step by the user.
SET client_min_messages = warning;
SET incgraph.max_private_edges = 0;
CREATE TABLE edge (source int, target int, weight float8) PARTITION BY RANGE (source);
CREATE TABLE low PARTITION OF edge FOR VALUES FROM (0) TO (2);
CREATE TABLE mid (gone int, weight float8, target int, source int) PARTITION BY RANGE (target);
ALTER TABLE mid DROP gone;
CREATE TABLE mid_a PARTITION OF mid FOR VALUES FROM (0) TO (4);
CREATE TABLE mid_b PARTITION OF mid FOR VALUES FROM (4) TO (99);
INSERT INTO edge VALUES (1, 2, 1);
INSERT INTO mid (source, target, weight) VALUES (2, 3, 1), (3, 4, 1);
SELECT incgraph.create_graph('g', 'edge', weight => 'weight * 1');
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}');
SELECT incgraph.create_view('kept', 'g', 'components', stored => true);
CREATE VIEW seen AS SELECT string_agg(vertex || '=' || distance, ' ' ORDER BY vertex) FROM dist;
\pset tuples_only on
\pset format unaligned
\set VERBOSITY terse

TABLE seen;
ALTER TABLE edge ATTACH PARTITION mid FOR VALUES FROM (2) TO (9);
TABLE seen;
INSERT INTO mid_b (source, target, weight) VALUES (4, 5, 2);
UPDATE edge SET source = 1 WHERE target = 3;
TABLE seen;
TRUNCATE mid_b;
TABLE seen;
CREATE TABLE high PARTITION OF edge FOR VALUES FROM (9) TO (99);
INSERT INTO edge VALUES (3, 9, 1), (9, 10, 1);
TABLE seen;
ALTER TABLE edge DETACH PARTITION mid;
INSERT INTO mid (source, target, weight) VALUES (2, 9, 5);
TABLE seen;
SELECT count(*) FROM pg_trigger WHERE tgrelid::regclass::text LIKE 'mid%';
ALTER TABLE edge ATTACH PARTITION mid FOR VALUES FROM (2) TO (9);
TABLE seen;
DROP TABLE high;
TABLE seen;
ALTER TABLE edge DETACH PARTITION mid CONCURRENTLY;
TABLE seen;
DROP TABLE mid;

-- Renames and unrelated changes need no load; rewrites do.
SELECT loads AS loads FROM incgraph.graphs \gset
CREATE SCHEMA elsewhere;
ALTER TABLE edge RENAME weight TO km;
ALTER TABLE edge ADD note text;
ALTER TABLE low SET SCHEMA elsewhere;
ALTER VIEW g RENAME TO h;
ALTER TABLE kept RENAME component TO island;
INSERT INTO edge VALUES (1, 0, 7);
TABLE seen;
SELECT incgraph.verify('kept');
SELECT loads - :loads FROM incgraph.graphs;
VACUUM FULL edge;
TABLE seen;

-- While the triggers are off, no stale answer passes for fresh.
ALTER TABLE edge DISABLE TRIGGER ALL;
DELETE FROM edge WHERE target = 0;
TABLE seen;
SELECT incgraph.sync('h');
SELECT error FROM incgraph.graphs;
SET incgraph.max_private_edges = 10;
TABLE seen;
SET incgraph.max_private_edges = 0;
ALTER TABLE edge ENABLE TRIGGER ALL;
SELECT DISTINCT tgenabled FROM pg_trigger WHERE tgrelid IN ('edge'::regclass, 'elsewhere.low'::regclass);
TABLE seen;

-- reload makes a dropped trigger again.
SELECT format('DROP TRIGGER %I ON edge', tgname) AS statement FROM pg_trigger
WHERE tgrelid = 'edge'::regclass AND tgconstrrelid <> 0 \gset
:statement;
INSERT INTO edge VALUES (1, 6, 6);
TABLE seen;
SELECT incgraph.reload('h');
TABLE seen;

-- What would break a graph is refused.
\set VERBOSITY sqlstate
CREATE FOREIGN TABLE remote PARTITION OF edge FOR VALUES FROM (50) TO (60) SERVER incgraph;
ALTER TABLE edge FORCE ROW LEVEL SECURITY;
ALTER TABLE edge ALTER km TYPE numeric;
DROP VIEW h;
CREATE TABLE plain (source int, target int);
SELECT incgraph.create_graph('p', 'plain');
CREATE TABLE child () INHERITS (plain);
DROP VIEW p;
CREATE TABLE child () INHERITS (plain);

-- A copy of a stored view is a plain table, and stays when the graph goes.
CREATE TABLE copy (LIKE kept INCLUDING ALL);
INSERT INTO copy TABLE kept;
DROP VIEW h CASCADE;
SELECT to_regclass('dist'), to_regclass('kept'), (SELECT count(*) FROM copy);
SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'incgraph%';

DROP TABLE edge, plain, child, copy;
DROP SCHEMA elsewhere;
