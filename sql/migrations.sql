-- replace, and the script that incgraph.definition gives.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned
\set VERBOSITY terse
CREATE ROLE regress_maker;
CREATE ROLE regress_guest;
CREATE SCHEMA "My App";
GRANT ALL ON SCHEMA "My App" TO PUBLIC;
SET search_path = "My App";
SET incgraph.max_private_edges = 0;
SET ROLE regress_maker;
CREATE TABLE edge (source smallint, target int, weight numeric, kind varchar);
CREATE TABLE extra ("from" int, "To" int);
INSERT INTO edge VALUES (1, 2, 1, 'a'), (2, 3, 1, 'it''s');
INSERT INTO extra VALUES (3, 4);

-- The same migration again writes no catalog, loads nothing, and locks out neither readers nor writers.
CREATE PROCEDURE migrate() LANGUAGE plpgsql AS $$
BEGIN
    PERFORM incgraph.create_graph('g', 'edge', weight => 'weight', filter => $f$kind IN ('a', 'it''s')$f$, replace => true);
    PERFORM incgraph.add_edges('g', 'extra', 'from', 'To', id => '"from"');
    PERFORM incgraph.create_view('dist', 'g', 'SSSP', '{"source": 1}', replace => true);
    PERFORM incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true, replace => true);
END $$;
CALL migrate();
SELECT incgraph.watch('dist', 'it''s', '[3]', true);
GRANT SELECT ON g, dist, kept TO regress_guest;
CREATE VIEW seen AS SELECT (SELECT max(distance) FROM dist) AS live, (SELECT max(distance) FROM kept) AS stored, (SELECT count(*) FROM g);
SELECT incgraph.sync('g') > 0;
SELECT loads AS before FROM incgraph.graphs \gset
BEGIN;
CALL migrate();
SELECT pg_current_xact_id_if_assigned(), count(*) FROM pg_locks
WHERE pid = pg_backend_pid() AND locktype = 'relation' AND mode NOT IN ('AccessShareLock', 'ShareUpdateExclusiveLock');
COMMIT;
SELECT *, (SELECT loads - :before FROM incgraph.graphs) FROM seen;

-- Another definition counts from its commit, and keeps the added rules and all that depends on it.
BEGIN;
SET LOCAL incgraph.max_private_edges = 9;
SELECT incgraph.create_graph('g', 'edge', weight => 'weight * 2', replace => true);
TABLE seen;
ROLLBACK;
TABLE seen;
CREATE TABLE next (LIKE edge);
INSERT INTO next VALUES (3, 1, 7, 'a');
BEGIN;
ALTER TABLE edge RENAME TO former;
ALTER TABLE next RENAME TO edge;
SELECT incgraph.create_graph('g', 'edge', weight => 'weight', directed => false, replace => true);
DROP TABLE former;
COMMIT;
INSERT INTO edge VALUES (4, 5, 1, 'a');
SELECT incgraph.sync('g') > 0;
TABLE seen;
SELECT tgname FROM pg_trigger WHERE tgconstrrelid = 'g'::regclass ORDER BY 1;

-- A view may change its options and its graph.
CREATE TABLE other AS SELECT 1 AS source, 2 AS target;
SELECT incgraph.create_graph('h', 'other');
SELECT incgraph.create_view('dist', 'h', 'sssp', '{"source": 1}', replace => true),
       incgraph.create_view('kept', 'h', 'sssp', '{"source": 2, "direction": "in"}', true, replace => true);
INSERT INTO other VALUES (2, 3), (3, 4), (0, 1);
INSERT INTO edge VALUES (5, 6, 1, 'a');
SELECT incgraph.sync('g') > 0, incgraph.sync('h') > 0;
TABLE seen;
CALL migrate();
SELECT incgraph.sync('g') > 0;
SELECT view, graph, channels, has_table_privilege('regress_guest', view, 'SELECT'), incgraph.verify(view) FROM incgraph.views ORDER BY view::text;

-- What cannot be replaced
\set VERBOSITY sqlstate
SELECT incgraph.create_graph('g', 'edge', 'source::bigint', replace => true);
SELECT incgraph.create_graph('h', 'other', id => 'source', replace => true);
SELECT incgraph.create_graph('i', 'other', id => 'source'), incgraph.create_graph('i', 'other', replace => true);
SELECT incgraph.create_graph('i', 'edge', 'kind', 'kind'), incgraph.create_graph('i', 'edge', 'kind COLLATE "C"', 'kind', replace => true);
SELECT incgraph.create_view('dist', 'g', 'bfs', '{"source": 1}', replace => true);
SELECT incgraph.create_view('dist', incgraph.create_graph('i', 'edge', 'kind', 'kind'), 'sssp', '{"source": 1}', replace => true);
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}', stored => true, replace => true);
SELECT incgraph.create_view('edge', 'g', 'components', replace => true);
SELECT incgraph.create_graph('seen', 'edge', replace => true);
SELECT incgraph.create_graph('g', 'edge', replace => NULL);
SELECT incgraph.create_graph('g', 'edge');
SELECT incgraph.definition('dist');
SET ROLE regress_guest;
CREATE TABLE mine (source int, target int);
SELECT incgraph.create_graph('g', 'mine', replace => true);
SELECT incgraph.create_view('dist', incgraph.create_graph('i', 'mine'), 'sssp', '{"source": 1}', replace => true);
SELECT incgraph.definition('h');
\set VERBOSITY terse

-- The script leaves out a stranger's view.
CREATE FOREIGN TABLE forged (vertex int, component int,
    CHECK (incgraph.view_definition('g'::regclass, 'components'::text, '{}'))) SERVER incgraph;
SELECT incgraph.definition('g') ~ 'forged';
DROP FOREIGN TABLE forged;

-- It makes everything again, for a wider key too, whoever runs it and under whatever settings.
SET ROLE regress_maker;
CREATE FUNCTION base() RETURNS int IMMUTABLE RETURN 2;
CREATE FUNCTION toll(bigint) RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN base(); END';
CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.note := base(); RETURN NEW; END';
SELECT incgraph.add_edges('g', 'extra', 'To', 'from', weight => 'toll("To")');
ALTER VIEW g SET (security_invoker);
ALTER TABLE kept RENAME parent TO via;
ALTER TABLE kept ADD note text COLLATE "C" DEFAULT '?' NOT NULL, ADD number serial UNIQUE, ADD far boolean GENERATED ALWAYS AS (distance > 2) STORED,
    ADD CHECK (distance >= 0), ENABLE ROW LEVEL SECURITY;
CREATE INDEX ON kept (distance) WHERE NOT far;
CREATE TRIGGER stamp BEFORE INSERT ON kept FOR EACH ROW EXECUTE FUNCTION stamp();
CREATE POLICY near ON kept FOR SELECT TO regress_guest USING (NOT far);
GRANT UPDATE (note) ON kept TO regress_guest WITH GRANT OPTION;
COMMENT ON FOREIGN TABLE dist IS 'From the depot';
RESET ROLE;
ALTER DEFAULT PRIVILEGES IN SCHEMA "My App" GRANT SELECT ON TABLES TO PUBLIC;
SELECT incgraph.definition('g') AS script \gset
SELECT regexp_replace(replace(:'script', ', MAINTAIN', ''), $$E'\{.*\}'$$, '...', 'gn');
SET search_path = '';
SET timezone = 'Asia/Tokyo';
SELECT incgraph.drop_graph('"My App".g', cascade => true);
ALTER TABLE "My App".edge ALTER source TYPE bigint, ALTER target TYPE bigint;
BEGIN;
\o /dev/null
:script
\o
SELECT current_setting('search_path'), current_setting('timezone');
COMMIT;
SELECT incgraph.definition('"My App".g') = :'script';
SET search_path = "My App";
INSERT INTO edge VALUES (1, 4, 1, 'a'), (3, 5000000000, 1, 'a');
SELECT incgraph.sync('g') > 0;
SELECT vertex, distance, note FROM kept WHERE vertex > 9;

-- Casts that decide the key type stay.
ALTER DEFAULT PRIVILEGES IN SCHEMA "My App" REVOKE SELECT ON TABLES FROM PUBLIC;
SET ROLE regress_maker;
SELECT incgraph.create_graph('wide', 'other', 'source::bigint', 'target::bigint', id => 'NULL', acyclic => true);
SELECT split_part(incgraph.definition('wide'), E'\n', 1);

-- A superuser runs none of the owner's code, neither in the script nor by changing the graph.
CREATE FUNCTION mine(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    ASSERT current_user = 'regress_maker', 'ran as ' || current_user;
    RETURN $1;
END $$;
CREATE DOMAIN checked AS int CHECK (mine(VALUE) > 0);
CREATE TABLE word AS SELECT 'a' COLLATE "C" AS source, 'b' COLLATE "C" AS target, 1 AS n;
SELECT incgraph.create_graph('own', 'word', weight => 'mine(n) + mine(1)');
SELECT incgraph.add_edges('own', 'word', 'target COLLATE "POSIX"', 'source', weight => 'mine(2)');
SELECT incgraph.create_view('owned', 'own', 'bfs', '{"source": "a"}', stored => true);
ALTER TABLE owned ADD a int DEFAULT mine(1), ADD b int GENERATED ALWAYS AS (mine(depth)) STORED, ADD c checked DEFAULT 1,
    ADD CHECK (mine(depth) >= 0), ADD d int GENERATED ALWAYS AS IDENTITY (START 50), ADD ticket text,
    ALTER depth SET NOT NULL, REPLICA IDENTITY FULL;
CREATE INDEX ON owned (mine(depth + mine(1)));
CREATE SEQUENCE ticket START 7 OWNED BY owned.ticket;
ALTER TABLE owned ALTER ticket SET DEFAULT 'T' || nextval('ticket');
COMMENT ON COLUMN owned.depth IS 'In hops';
ALTER VIEW own RENAME source TO x;
ALTER VIEW own RENAME target TO source;
ALTER VIEW own RENAME x TO target;
RESET ROLE;
SELECT incgraph.add_edges('own', 'word', 'source', 'source');
SELECT incgraph.definition('own') AS script, pg_get_viewdef('own') AS query \gset
SELECT incgraph.drop_graph('own', cascade => true);
\o /dev/null
:script
\o
SELECT incgraph.definition('own') = :'script', pg_get_viewdef('own') = :'query';
SET ROLE regress_maker;
SELECT min(d), min(ticket), col_description('owned'::regclass, 2), (SELECT relreplident FROM pg_class WHERE oid = 'owned'::regclass) FROM owned;
SELECT attname FROM pg_attribute WHERE attrelid = 'owned'::regclass AND attnum > 0 AND attnotnull ORDER BY attnum;
RESET ROLE;
\set VERBOSITY sqlstate
SELECT incgraph.run_as_owner('owned', 'RESET ROLE');
SET ROLE regress_guest;
SELECT incgraph.run_as_owner('owned', 'SELECT');
SELECT incgraph.create_graph('gift', 'mine', weight => '1 / 0', owner => 'regress_maker');
RESET ROLE;

-- No graph can take edges from its own views.
SELECT incgraph.add_edges('own', 'owned', 'vertex', $$vertex || 'x'$$);
SELECT incgraph.create_view('further', incgraph.create_graph('over', 'owned', 'vertex', 'parent'), 'components', stored => true);
SELECT incgraph.create_graph('own', 'further', 'vertex', 'component', replace => true);
SELECT incgraph.create_view('owned', 'over', 'bfs', '{"source": "a"}', stored => true, replace => true);
CREATE TABLE whole (vertex int, component int) PARTITION BY RANGE (vertex);
SELECT incgraph.create_view('part', incgraph.create_graph('top', 'whole', 'vertex', 'vertex + 1'), 'components', stored => true, settings => '{}');
ALTER TABLE whole ATTACH PARTITION part DEFAULT;

-- A view that keeps no settings, as those of 0.1.0, gets none from the script.
SELECT incgraph.definition('top') ~ $$settings => '\{\}'$$;
DROP SCHEMA "My App" CASCADE;
DROP ROLE regress_maker, regress_guest;
