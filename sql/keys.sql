-- Keys of many types, and expressions.
SET client_min_messages = warning;
SET incgraph.max_private_edges = 0;

CREATE TABLE wide (source int, target bigint);
INSERT INTO wide VALUES (-2147483648, 9223372036854775807), (-2147483648, -9223372036854775808);
SELECT incgraph.create_graph('g_wide', 'wide'), incgraph.create_view('v_wide', 'g_wide'::text::regclass, 'components');
INSERT INTO wide VALUES (0, 9223372036854775807);
SELECT *, pg_typeof(vertex) FROM v_wide ORDER BY 1;

-- Two spellings of one value are one vertex.
CREATE TABLE exact (source numeric, target numeric);
SELECT incgraph.create_graph('g_exact', 'exact');
SELECT incgraph.create_view('v_exact', 'g_exact', 'bfs', '{"source": 1.0}');
INSERT INTO exact VALUES (1, 2.0), (2.000, 3);
SELECT depth FROM v_exact WHERE vertex = 3.00;
SELECT step, vertex::numeric::int FROM incgraph.path('v_exact', '3');

-- A domain's NOT NULL does not reach the parent column. Long keys are toasted.
CREATE DOMAIN code AS varchar(30000) NOT NULL;
CREATE TABLE coded (source code, target code);
SELECT incgraph.create_graph('g_coded', 'coded');
SELECT incgraph.create_view('v_coded', 'g_coded', 'bfs', '{"source": "it''s \"a\" \\ key"}');
INSERT INTO coded VALUES ('it''s "a" \ key', repeat('x', 25000)), (repeat('x', 25000), '');
SELECT length(vertex), depth, length(parent) FROM v_coded ORDER BY depth;
SELECT depth FROM v_coded WHERE vertex = ANY (ARRAY['', NULL, 'no', '']);

CREATE TABLE named (source uuid, target uuid);
INSERT INTO named VALUES ('00000000-0000-0000-0000-000000000002', '00000000-0000-0000-0000-000000000001');
SELECT incgraph.create_graph('g_named', 'named', directed => false);
SELECT * FROM incgraph.neighbors('g_named', '00000000-0000-0000-0000-000000000001'::uuid);

-- A source means what it meant to its creator, whatever the worker's settings.
CREATE TABLE dated (source date, target date);
INSERT INTO dated VALUES ('2024-02-01', '2024-03-01');
SELECT incgraph.create_graph('g_dated', 'dated');
SET datestyle = 'ISO, DMY';
SELECT incgraph.create_view('v_dated', 'g_dated', 'bfs', '{"source": "01/02/2024"}');
SELECT * FROM v_dated ORDER BY depth;
RESET datestyle;

-- Composite keys, here with a domain whose check runs users' code in the worker
CREATE FUNCTION is_small(int) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT $1 < 9 FROM generate_series(1, 1)';
CREATE DOMAIN digit AS int CHECK (is_small(VALUE));
CREATE TYPE cell AS (x digit, y int);
CREATE TABLE grid (source cell, target cell, n int);
INSERT INTO grid VALUES ('(1,1)', '(1,2)'), ('(1,3)', '(2,2)');
SELECT incgraph.create_graph('g_made', 'grid', 'ROW(n, n)::cell', 'ROW(n, 0)::cell');
SELECT incgraph.create_graph('g_grid', 'grid');
SELECT incgraph.create_view('v_grid', 'g_grid', 'bfs', '{"source": "(1,1)"}');
SELECT vertex, depth FROM v_grid ORDER BY 1;
SELECT count(*) FROM incgraph.neighbors('g_grid', '(1,1)');
ALTER TYPE cell DROP ATTRIBUTE y;
SELECT * FROM incgraph.neighbors('g_grid', '(1)');
DROP TABLE grid CASCADE;
DROP FUNCTION is_small CASCADE;
DROP TYPE cell;

-- Expressions keep the meaning that the creator's search_path gave them.
CREATE SCHEMA "My Maps";
CREATE TABLE "My Maps"."Order" ("From" text, "to" text, km int, speed int, closed bool);
CREATE FUNCTION "My Maps".hours(r "My Maps"."Order") RETURNS numeric IMMUTABLE RETURN r.km / r.speed;
SET search_path = "My Maps";
SELECT incgraph.create_graph('"By Car"', '"Order"', 'From', 'lower("to")', weight => 'hours("Order")',
                             filter => 'NOT closed -- a comment');
SELECT incgraph.create_view('public.trip', '"By Car"', 'sssp', '{"source": "a"}');
RESET search_path;
INSERT INTO "My Maps"."Order" VALUES ('a', 'B', 10, 5, false), ('b', 'C', 9, 3, false), ('a', 'c', 1, 1, NULL);
SELECT * FROM trip ORDER BY 1;
SELECT * FROM "My Maps"."By Car";
\set VERBOSITY terse
UPDATE "My Maps"."Order" SET speed = 0;

-- A bad row that came past the triggers fails the graph, and can still be mended.
ALTER TABLE "My Maps"."Order" DISABLE TRIGGER ALL;
UPDATE "My Maps"."Order" SET speed = 0 WHERE km = 9;
ALTER TABLE "My Maps"."Order" ENABLE TRIGGER ALL;
SELECT * FROM trip;
UPDATE "My Maps"."Order" SET speed = 9 WHERE km = 9;
SELECT * FROM trip ORDER BY 1;

DROP SCHEMA "My Maps" CASCADE;
DROP TABLE wide, exact, coded, named, dated CASCADE;
DROP DOMAIN code;
