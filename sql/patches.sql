-- A transaction's own changes are read through a patch, without a scan of the table.
SET client_min_messages = warning;
CREATE TABLE kind (id int PRIMARY KEY);
INSERT INTO kind VALUES (1);
CREATE TABLE edge (id serial PRIMARY KEY, source text, target text, weight float8, back float8,
                   kind int DEFAULT 1 REFERENCES kind DEFERRABLE INITIALLY DEFERRED);
CREATE FUNCTION any_key() RETURNS text LANGUAGE sql AS $$ SELECT 'v' || (random() * 40)::int $$;
CREATE PROCEDURE change_some() LANGUAGE sql AS $$
    DELETE FROM edge WHERE random() < 0.03 OR source = (SELECT any_key() WHERE random() < 0.2);
    UPDATE edge SET weight = (random() * 4)::int WHERE random() < 0.03;
    INSERT INTO edge (source, target, weight, back)
    SELECT any_key(), any_key(), (random() * 4)::int, CASE WHEN random() < 0.3 THEN 1 END FROM generate_series(1, 3);
$$;
SELECT FROM setseed(0.25);
INSERT INTO edge (source, target, weight) SELECT any_key(), any_key(), v % 4 FROM generate_series(1, 60) v;
SELECT incgraph.create_graph('g', 'edge', weight => 'weight', reverse_weight => 'back');
SELECT count(incgraph.create_view(name, 'g', algorithm, options::jsonb)) FROM (VALUES
    ('dist', 'sssp', '{"source": ["v1", "v2"]}'), ('hops', 'bfs', '{"source": "v3", "direction": "in"}'),
    ('wide', 'sswp', '{"source": "v1"}'), ('cc', 'components', '{}'), ('rank', 'pagerank', '{}'),
    ('near_rank', 'pagerank', '{"source": "v4"}'), ('hit', 'php', '{"source": "v5"}'),
    ('near', 'knn', '{"k": 2}'), ('tri', 'triangles', '{}'), ('shard', 'edge_partition', '{"parts": 3}')) v (name, algorithm, options);
CREATE FUNCTION rows_from(view text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE plan json;
BEGIN
    EXECUTE format('EXPLAIN (ANALYZE, FORMAT JSON) TABLE %I', view) INTO plan;
    RETURN coalesce(plan -> 0 -> 'Plan' ->> 'Rows From', 'the worker');
END $$;
CREATE PROCEDURE check_all() LANGUAGE plpgsql AS $$
BEGIN
    ASSERT (SELECT sum(incgraph.verify(view)) FROM incgraph.views) = 0;
    ASSERT NOT EXISTS (SELECT FROM incgraph.views WHERE rows_from(view::text) = 'a scan of the table');
    ASSERT NOT EXISTS (SELECT FROM hops WHERE depth > 0 AND vertex NOT IN (SELECT vertex FROM incgraph.neighbors('g', 'v3', 99, 'in')));
END $$;
\pset tuples_only on
\pset format unaligned

-- Random changes, of which some are rolled back, beside a deferred foreign key
DO $$
BEGIN
    FOR round IN 1..12 LOOP
        FOR step IN 1..5 LOOP
            BEGIN
                CALL change_some();
                CALL check_all();
                IF random() < 0.4 THEN RAISE division_by_zero; END IF;
            EXCEPTION WHEN division_by_zero THEN
                CALL check_all();
            END;
        END LOOP;
        IF round % 3 = 0 THEN ROLLBACK; ELSE COMMIT; END IF;
    END LOOP;
END $$;
SELECT loads FROM incgraph.graphs;

-- Which way each kind of view takes, and what incgraph.max_private_edges applies to
DELETE FROM edge;
INSERT INTO edge (source, target, weight) VALUES ('v1', 'a', 1), ('a', 'b', 1), ('v4', 'v5', 1);
SELECT incgraph.create_view('kept', 'g', 'sssp', '{"source": "v1"}', stored => true);
BEGIN;
INSERT INTO edge (source, target, weight) VALUES ('b', 'c', 1);
SELECT view, rows_from(view) FROM unnest('{dist,cc,rank,hit,tri}'::text[]) view;
SET LOCAL incgraph.max_private_edges = 0;
SELECT incgraph.value('kept', 'c');
-- The only source leaves, so the repair gives way to a copy, and that is no private computing.
DELETE FROM edge WHERE source = 'v4';
SELECT rows_from('near_rank'), count(*) FROM near_rank;
TABLE tri;
ROLLBACK;

SET incgraph.max_private_edges = 0;
BEGIN;
INSERT INTO edge (source, target, weight) VALUES ('b', 'c', 1);
-- A statement sees the earlier statements' rows and not its own.
INSERT INTO edge (source, target, weight) VALUES ('v1', 'c', 0.5), ('c', 'd', 1) RETURNING incgraph.value('dist', 'c');
DECLARE idle CURSOR FOR SELECT 1;
GRANT SELECT ON g TO PUBLIC;
DO $$
DECLARE seen float8;
BEGIN
    INSERT INTO edge (source, target, weight) VALUES ('d', 'e', 1) RETURNING incgraph.value('dist', 'd') INTO seen;
    ASSERT seen = 1.5;
END $$;
-- Cursors keep their rows, and their functions their state, while the transaction goes on.
DECLARE scan CURSOR FOR SELECT vertex, distance FROM dist WHERE vertex IN ('c', 'd') ORDER BY distance;
DECLARE calls CURSOR FOR SELECT incgraph.value('dist', key), (SELECT count(*) FROM incgraph.shortest_path('g', 'v1', key))
    FROM unnest('{c,d}'::text[]) key;
FETCH scan;
FETCH calls;
DELETE FROM edge WHERE target = 'c';
SELECT count(*) FROM dist WHERE vertex IN ('c', 'd');
FETCH scan;
FETCH calls;
SELECT count(*) FROM dist WHERE vertex IN ('c', 'd');
ROLLBACK;

-- A trigger that fires once for the statement, after incgraph's, reads through the patch too.
CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE WARNING 'distance %', incgraph.value('dist', 'c');
    RETURN NEW;
END $$;
CREATE TRIGGER tell AFTER INSERT ON edge EXECUTE FUNCTION tell();
INSERT INTO edge (source, target, weight) VALUES ('b', 'c', 1);
-- One between the rows of a COPY has to scan.
CREATE OR REPLACE TRIGGER tell BEFORE INSERT ON edge FOR EACH ROW EXECUTE FUNCTION tell();
RESET incgraph.max_private_edges;
COPY edge (source, target, weight) FROM STDIN;
v1	c	2
v1	c	1
\.
DROP FUNCTION tell CASCADE;

-- A view that is not committed yet is computed on a copy, and TRUNCATE leaves nothing to patch.
BEGIN;
SELECT incgraph.create_view('fresh', 'g', 'bfs', '{"source": "new"}');
INSERT INTO edge (source, target, weight) VALUES ('new', 'b', 1);
SELECT rows_from('fresh'), count(*) FROM fresh;
SET CONSTRAINTS ALL IMMEDIATE;
TRUNCATE edge;
SELECT rows_from('dist'), count(*) FROM dist;
ROLLBACK;

-- A background view shows no own changes, and sync waits for it.
SELECT incgraph.create_view('later', 'g', 'bfs', '{"source": "a", "background": true}');
SELECT FROM incgraph.sync('g');
BEGIN;
INSERT INTO edge (source, target, weight) VALUES ('c', 'd', 1);
SELECT count(*), incgraph.verify('later') FROM later;
COMMIT;
SELECT FROM incgraph.sync('g');
SELECT count(*), incgraph.verify('later') FROM later;
SELECT incgraph.alter_view('later', '{"background": "yes"}');

DROP TABLE edge, kind CASCADE;
DROP ROUTINE any_key, change_some, rows_from, check_all;

-- A key that has gone comes back as it is spelled now.
CREATE TABLE edge (source numeric, target numeric);
INSERT INTO edge VALUES (1, 2.0);
SELECT incgraph.create_view('cc', incgraph.create_graph('g', 'edge'), 'components');
SELECT max(vertex) FROM cc;
DELETE FROM edge;
SELECT max(vertex) FROM cc;
INSERT INTO edge VALUES (1, 2.000);
SELECT max(vertex) FROM cc;
DROP TABLE edge CASCADE;

-- A partition that joins empty needs no load, and one with rows does.
CREATE TABLE edge (source int, target int) PARTITION BY LIST (source);
SELECT incgraph.create_view('cc', incgraph.create_graph('g', 'edge'), 'components');
CREATE VIEW seen AS SELECT (SELECT count(*) FROM cc) AS vertices, loads FROM incgraph.graphs;
TABLE seen;
CREATE TABLE one PARTITION OF edge FOR VALUES IN (1);
BEGIN;
INSERT INTO edge VALUES (1, 10);
SAVEPOINT s; CREATE TABLE undone PARTITION OF edge FOR VALUES IN (9); ROLLBACK TO s;
CREATE TABLE two PARTITION OF edge FOR VALUES IN (2) PARTITION BY HASH (target);
CREATE TABLE two_all PARTITION OF two FOR VALUES WITH (MODULUS 1, REMAINDER 0);
INSERT INTO edge VALUES (2, 20);
COMMIT;
CREATE TABLE three (LIKE edge);
ALTER TABLE edge ATTACH PARTITION three FOR VALUES IN (3);
INSERT INTO edge VALUES (3, 30);
TABLE seen;
CREATE TABLE four AS SELECT 4 AS source, 40 AS target;
ALTER TABLE edge ATTACH PARTITION four FOR VALUES IN (4);
SELECT FROM incgraph.sync('g');
TABLE seen;
DROP TABLE one;
SELECT FROM incgraph.sync('g');
TABLE seen;
DROP TABLE edge CASCADE;
