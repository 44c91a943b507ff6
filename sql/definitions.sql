-- A graph follows every change to what its expressions mean, at the commit of that change.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned
\set VERBOSITY terse
SET incgraph.max_private_edges = 0;
CREATE TABLE edge (source int, target int, weight float8);
INSERT INTO edge VALUES (1, 2, 1), (2, 3, 1);
CREATE FUNCTION hidden() RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
CREATE FUNCTION factor() RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN hidden(); END';
CREATE OR REPLACE FUNCTION cost(w float8) RETURNS float8 IMMUTABLE RETURN w * factor();
SELECT incgraph.create_graph('g', 'edge', weight => 'cost(weight)');
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}');
CREATE VIEW seen AS SELECT incgraph.value('dist', 3) AS distance, (SELECT loads FROM incgraph.graphs);
TABLE seen;

-- The same body again changes nothing. A new one counts, also behind a function in SQL.
CREATE OR REPLACE FUNCTION cost(w float8) RETURNS float8 IMMUTABLE RETURN w * factor();
TABLE seen;
CREATE OR REPLACE FUNCTION factor() RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 2 * hidden(); END';
TABLE seen;

-- What a body in a string calls takes a reload, which can be rolled back.
BEGIN;
SET LOCAL incgraph.max_private_edges = 9;
CREATE OR REPLACE FUNCTION hidden() RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 5; END';
SELECT incgraph.reload('g');
TABLE seen;
ROLLBACK;
TABLE seen;
BEGIN;
CREATE OR REPLACE FUNCTION hidden() RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 10; END';
SELECT incgraph.reload('g');
SELECT incgraph.sync('g') > 0;
COMMIT;
TABLE seen;

-- A definition by hand has to be as sound as one by create_graph.
DO $$ BEGIN EXECUTE 'CREATE OR REPLACE VIEW g AS ' || replace(pg_get_viewdef('g'), ';', ' WHERE now() IS NOT NULL'); END $$;
CREATE OR REPLACE VIEW g AS SELECT source, target, weight, weight AS reverse_weight FROM edge;

-- A transaction can read what it has asked to load, at any size.
BEGIN;
SELECT incgraph.reload('g');
SELECT distance FROM seen;
ROLLBACK;

-- reload mends the triggers, also those of a table that has taken the old one's place.
CREATE TABLE next (LIKE edge);
INSERT INTO next VALUES (1, 3, 7);
DO $$
BEGIN
    EXECUTE (SELECT replace(pg_get_triggerdef(oid), 'public.edge', 'next') FROM pg_trigger WHERE tgconstrrelid = 'g'::regclass);
    EXECUTE 'CREATE OR REPLACE VIEW g AS ' || replace(pg_get_viewdef('g'), 'FROM edge', 'FROM next');
END $$;
DROP TABLE edge;
ALTER TABLE next DISABLE TRIGGER ALL;
SELECT error FROM incgraph.views;
SELECT incgraph.reload('g');
SELECT tgfoid::regproc, tgenabled FROM pg_trigger WHERE tgrelid = 'next'::regclass ORDER BY tgname;
SELECT distance FROM seen;
DROP TABLE next CASCADE;
DROP FUNCTION cost, factor, hidden;

-- Columns and attributes that come or go.
CREATE TYPE place AS (x int);
CREATE TABLE edge (source int, target int, at place);
INSERT INTO edge VALUES (1, 2, '(1)');
SELECT incgraph.create_view('whole', incgraph.create_graph('g', 'edge', filter => 'edge IS NOT NULL'), 'components'),
       incgraph.create_view('placed', incgraph.create_graph('h', 'edge', filter => 'at IS NOT NULL'), 'components');
CREATE VIEW counts AS SELECT (SELECT count(*) FROM whole) AS whole, (SELECT count(*) FROM placed) AS placed;
TABLE counts;
ALTER TABLE edge ADD note text;
TABLE counts;
ALTER TABLE edge DROP note;
ALTER TYPE place ADD ATTRIBUTE y int;
TABLE counts;
DROP TABLE edge CASCADE;
DROP TYPE place;

-- A row gives the same key whatever the writer's settings.
SET timezone = 'Asia/Tokyo';
SET datestyle = ISO;
CREATE TABLE edge (a float8, b bytea, c text, at timestamptz);
CREATE FUNCTION day(timestamptz) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT $1::date::text';
INSERT INTO edge VALUES (0.1::float8 + 0.2, 'b', 'c', '2001-02-03 20:00Z');
SELECT incgraph.create_view('formats', incgraph.create_graph('g', 'edge', 'a::text', 'b::text'), 'components'),
       incgraph.create_view('days', incgraph.create_graph('h', 'edge', 'day(at)', 'day(at)'), 'components'),
       incgraph.create_view('names', incgraph.create_graph('i', 'edge', 'quote_ident(c)', 'c'), 'components');
CREATE VIEW keys AS SELECT vertex FROM formats UNION ALL SELECT vertex FROM days UNION ALL SELECT vertex FROM names;
TABLE keys;
BEGIN;
SET LOCAL extra_float_digits = 0;
SET LOCAL bytea_output = escape;
SET LOCAL quote_all_identifiers = on;
SET LOCAL datestyle = German;
SET LOCAL timezone = 'UTC';
INSERT INTO edge TABLE edge;
COMMIT;
TABLE keys;
DROP TABLE edge CASCADE;
DROP FUNCTION day;

-- Sources and watched vertices are kept as text. One that is no longer valid is reported, and can be replaced.
CREATE TYPE step AS ENUM ('new', 'open', 'done');
CREATE TABLE edge (source step, target step);
INSERT INTO edge VALUES ('new', 'open'), ('open', 'done');
SELECT incgraph.create_graph('g', 'edge');
SELECT incgraph.create_view('live', 'g', 'bfs', '{"source": "new"}'),
       incgraph.create_view('kept', 'g', 'bfs', '{"source": "new"}', stored => true),
       incgraph.create_view('heard', 'g', 'components');
SELECT incgraph.watch('heard', 'news', '"new"');
CREATE FUNCTION label(step) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT $1::text';
SELECT incgraph.create_view('labels', incgraph.create_graph('h', 'edge', 'label(source)', 'label(target)'), 'components');
SELECT count(*), (SELECT max(vertex) FROM labels) FROM live;
ALTER TABLE kept ADD note text;
ALTER TYPE step RENAME VALUE 'new' TO 'draft';
\set VERBOSITY default
SELECT count(*) FROM live;
\set VERBOSITY terse
UPDATE kept SET note = 'mine';
SELECT vertex FROM labels ORDER BY 1;
SELECT incgraph.sync('g') > 0;
SELECT view, state, error FROM incgraph.views ORDER BY view::text;
SELECT incgraph.alter_view('kept', '{"source": "draft"}'), incgraph.watch('heard', 'news', '"draft"');
ALTER TYPE step RENAME VALUE 'open' TO 'new';
SELECT incgraph.sync('g') > 0;
SELECT (SELECT count(*) FROM live), (SELECT count(*) FROM kept), count(error) FROM incgraph.views;
DROP TABLE edge CASCADE;
DROP TYPE step CASCADE;
