-- The constraint against cycles, within one session.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned
CREATE TABLE edge (source int, target int, weight float8 DEFAULT 1) PARTITION BY RANGE (source);
CREATE TABLE low PARTITION OF edge FOR VALUES FROM (0) TO (100);
CREATE TABLE high PARTITION OF edge FOR VALUES FROM (100) TO (MAXVALUE);
INSERT INTO edge VALUES (1, 2), (2, 3);
SELECT incgraph.create_graph('g', 'edge', weight => 'weight', acyclic => true);
SET incgraph.max_private_edges = 0;

INSERT INTO edge VALUES (3, 1);
\set VERBOSITY terse
INSERT INTO low VALUES (7, 7);
INSERT INTO edge VALUES (3, 100), (100, 1);
COPY edge (source, target) FROM STDIN;
3	4
4	2
\.
MERGE INTO edge USING (VALUES (3)) v (s) ON source = s WHEN NOT MATCHED THEN INSERT VALUES (3, 2);

-- Only the end of a statement counts, whatever its parts and triggers do on the way
INSERT INTO edge VALUES (3, 1, 'Infinity');
UPDATE edge SET weight = 1 WHERE source = 3;
WITH gone AS (DELETE FROM edge WHERE source = 1) INSERT INTO edge VALUES (3, 1);
CREATE FUNCTION turn() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO edge VALUES (OLD.target, OLD.source); RETURN NULL; END $$;
CREATE TRIGGER a_turn AFTER DELETE ON edge FOR EACH ROW WHEN (OLD.weight = 1) EXECUTE FUNCTION turn();
DELETE FROM edge;
DROP FUNCTION turn CASCADE;
CREATE FUNCTION link(a int, b int) RETURNS text LANGUAGE plpgsql AS $$
BEGIN INSERT INTO edge VALUES (a, b); RETURN 'linked'; EXCEPTION WHEN check_violation THEN RETURN 'refused'; END $$;
WITH gone AS (DELETE FROM edge WHERE source = 1 RETURNING *) SELECT link(target, source) FROM gone;
WITH gone AS (DELETE FROM edge WHERE target = 1 RETURNING *) SELECT link(target, source) FROM gone;
SELECT * FROM edge ORDER BY 1, 2;

-- Savepoints
BEGIN;
INSERT INTO edge VALUES (2, 5);
SAVEPOINT s;
DELETE FROM edge WHERE source = 3;
INSERT INTO edge VALUES (5, 1);
ROLLBACK TO s;
INSERT INTO edge VALUES (5, 1);
ROLLBACK TO s;
COMMIT;

-- A replica's rows are not checked, and their cycle hinders only edges that are on one
BEGIN;
SET LOCAL session_replication_role = replica;
INSERT INTO edge VALUES (10, 11), (11, 10);
SET LOCAL session_replication_role = origin;
INSERT INTO edge VALUES (11, 12);
COMMIT;
UPDATE edge SET weight = 2 WHERE source = 10;
INSERT INTO edge VALUES (12, 10);
DELETE FROM edge WHERE source >= 10;
CREATE FUNCTION mirror() RETURNS trigger LANGUAGE plpgsql SET session_replication_role = replica AS $$
BEGIN INSERT INTO edge VALUES (NEW.source + 50, NEW.target + 60); RETURN NULL; END $$;
CREATE TRIGGER z_mirror AFTER INSERT ON edge FOR EACH ROW EXECUTE FUNCTION mirror();
INSERT INTO edge VALUES (10, 11), (11, 10);
DROP FUNCTION mirror CASCADE;

-- After TRUNCATE, and in bulk, the table answers
BEGIN;
INSERT INTO edge VALUES (20, 21);
TRUNCATE edge;
INSERT INTO edge VALUES (21, 20);
INSERT INTO edge VALUES (20, 22);
SAVEPOINT s;
INSERT INTO edge VALUES (22, 21);
ROLLBACK TO s;
COMMIT;
-- A trigger can catch the error then too, and refusals do not read the table again
CREATE TABLE request (source int, target int);
CREATE FUNCTION serve() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE WARNING '%', link(NEW.source, NEW.target); RETURN NULL; END $$;
CREATE TRIGGER serve AFTER INSERT ON request FOR EACH ROW EXECUTE FUNCTION serve();
BEGIN;
INSERT INTO edge VALUES (100, 101);
TRUNCATE edge;
SELECT pg_stat_get_xact_numscans('low'::regclass) AS scans \gset
INSERT INTO request VALUES (5, 5), (21, 20), (20, 21), (20, 22), (22, 21), (22, 20);
SELECT pg_stat_get_xact_numscans('low'::regclass) - :scans;
COMMIT;
DROP TABLE request;
INSERT INTO edge SELECT v, v + 1 FROM generate_series(100, 70000) v;
\set VERBOSITY default
INSERT INTO edge VALUES (70001, 100);
\set VERBOSITY terse
INSERT INTO edge SELECT v, 100000 + (v + 1) % 60000 FROM generate_series(100000, 159999) v;
TRUNCATE high;

-- DDL that brings rows
CREATE TABLE other (LIKE edge);
INSERT INTO other VALUES (-1, -2, 1), (-2, -1, 1);
ALTER TABLE edge ATTACH PARTITION other FOR VALUES FROM (MINVALUE) TO (0);
SELECT incgraph.add_edges('g', 'other');
SELECT incgraph.add_edges('g', 'edge', source => 'target', target => 'source');
SELECT incgraph.create_graph('h', 'other', acyclic => true);
SELECT incgraph.create_graph('h', 'other');
SELECT incgraph.create_graph('h', 'other', acyclic => true, replace => true);
DELETE FROM other WHERE source = -1;
BEGIN;
SELECT incgraph.add_edges('g', 'other');
INSERT INTO other VALUES (22, 21, 1);
ROLLBACK;
BEGIN;
ALTER TABLE edge ATTACH PARTITION other FOR VALUES FROM (MINVALUE) TO (0);
ALTER TABLE edge DETACH PARTITION other;
INSERT INTO other VALUES (-1, -2, 1);
ALTER TABLE edge ATTACH PARTITION other FOR VALUES FROM (MINVALUE) TO (0);
ROLLBACK;

-- A cascade is part of its statement
CREATE TABLE node (id int PRIMARY KEY, parent int REFERENCES node ON UPDATE CASCADE);
INSERT INTO node VALUES (1, NULL), (2, 1), (3, 2);
SELECT incgraph.create_graph('tree', 'node', 'id', 'parent', acyclic => true);
UPDATE node SET parent = 3 WHERE id = 1;
UPDATE node SET id = 4, parent = 3 WHERE id = 1;
UPDATE node SET id = id + 10 WHERE id = 2;
SELECT * FROM node ORDER BY id;
CREATE TABLE chain (id int PRIMARY KEY, after int REFERENCES chain ON DELETE CASCADE);
CREATE TABLE owned (source int, target int, unless int REFERENCES chain ON DELETE SET NULL, while int REFERENCES chain ON DELETE CASCADE);
INSERT INTO chain SELECT v, nullif(v - 1, 0) FROM generate_series(1, 9) v;
INSERT INTO owned VALUES (1, 2, 1, NULL), (2, 1, NULL, 9);
SELECT incgraph.create_graph('active', 'owned', filter => 'unless IS NULL', acyclic => true);
DELETE FROM chain WHERE id = 1;
SELECT source, target FROM active;

-- The cycle is shown only to those who may read the graph
\set VERBOSITY default
CREATE ROLE regress_writer;
GRANT INSERT ON edge TO regress_writer;
SET ROLE regress_writer;
INSERT INTO edge VALUES (22, 21);
RESET ROLE;
-- Nor does a check that cannot be made quote a row to others
CREATE TABLE raw (source text, target text);
SELECT incgraph.create_graph('parsed', 'raw', 'source::int', 'target::int', acyclic => true);
ALTER TABLE raw DISABLE TRIGGER ALL;
INSERT INTO raw VALUES ('secret', '1');
ALTER TABLE raw ENABLE TRIGGER ALL;
GRANT INSERT ON raw TO regress_writer;
SET ROLE regress_writer;
INSERT INTO raw VALUES ('1', '2');
\echo :SQLSTATE
RESET ROLE;
DROP TABLE edge, other, node, chain, owned, raw CASCADE;
DROP FUNCTION link, serve;
DROP ROLE regress_writer;
