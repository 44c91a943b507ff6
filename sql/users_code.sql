-- Users' functions and triggers run with the search_path of the graph's creator, whoever writes.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned
\set VERBOSITY terse
CREATE ROLE regress_app;
CREATE ROLE regress_other;
CREATE SCHEMA app AUTHORIZATION regress_app;
CREATE SCHEMA regress_other AUTHORIZATION regress_other;
GRANT USAGE ON SCHEMA app TO PUBLIC;
SET search_path = later, "$user", app;
CREATE TABLE ddl_log (tag text, object text);
GRANT INSERT ON ddl_log TO PUBLIC;
CREATE FUNCTION log_ddl() RETURNS event_trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_EVENT = 'sql_drop' THEN
        INSERT INTO ddl_log SELECT TG_TAG, object_name FROM pg_event_trigger_dropped_objects() WHERE object_type = 'table';
    ELSIF TG_TAG LIKE 'CREATE%TABLE' THEN
        INSERT INTO ddl_log SELECT TG_TAG, object_identity FROM pg_event_trigger_ddl_commands() WHERE object_type = 'table';
    END IF;
END $$;
CREATE EVENT TRIGGER log_ddl ON ddl_command_end EXECUTE FUNCTION log_ddl();
CREATE EVENT TRIGGER log_drop ON sql_drop EXECUTE FUNCTION log_ddl();

SET ROLE regress_app;
CREATE TABLE edge (source int, target int);
CREATE DOMAIN price AS float8;
CREATE FUNCTION toll() RETURNS float8 IMMUTABLE LANGUAGE sql AS 'SELECT 2';
CREATE FUNCTION cost(int) RETURNS float8 IMMUTABLE LANGUAGE plpgsql
AS 'BEGIN RETURN toll()::price; EXCEPTION WHEN division_by_zero THEN RETURN 0; END';
INSERT INTO edge VALUES (1, 2);
GRANT INSERT ON edge TO PUBLIC;
SELECT incgraph.create_graph('g', 'edge', weight => 'cost(source)');
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}'),
       incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true);
CREATE TABLE history (vertex int);
CREATE FUNCTION remember() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO history VALUES (NEW.vertex); RETURN NULL; END';
CREATE TRIGGER remember AFTER INSERT ON kept FOR EACH ROW EXECUTE FUNCTION remember();

-- Neither the writer's own schema, nor its temporary objects, nor a schema that came later count.
RESET ROLE;
CREATE SCHEMA later;
GRANT ALL ON SCHEMA later TO PUBLIC;
GRANT USAGE ON SCHEMA regress_other TO PUBLIC;
SET ROLE regress_other;
CREATE FUNCTION later.toll() RETURNS float8 IMMUTABLE LANGUAGE sql AS 'SELECT 100';
CREATE FUNCTION regress_other.toll() RETURNS float8 IMMUTABLE LANGUAGE sql AS 'SELECT 100';
CREATE DOMAIN pg_temp.price AS float8 CHECK (false);
INSERT INTO edge VALUES (2, 3);
RESET ROLE;
DROP DOMAIN pg_temp.price;
SELECT incgraph.sync('g') > 0;
SELECT distance, (TABLE history) FROM dist WHERE vertex = 3;

-- A renamed schema is found by its functions, and another role gains nothing by taking the old name.
ALTER SCHEMA app RENAME TO moved;
CREATE SCHEMA app AUTHORIZATION regress_other CREATE VIEW unused AS SELECT;
GRANT USAGE ON SCHEMA app TO PUBLIC;
ALTER FUNCTION regress_other.toll SET SCHEMA app;
SET search_path = moved;
INSERT INTO edge VALUES (3, 4);
SELECT distance FROM dist WHERE vertex = 4;

-- Such a function cannot run in a parallel query, and a parallel worker cannot see our buffer.
CREATE TABLE many AS SELECT generate_series(1, 1000) AS id;
CREATE FUNCTION members() RETURNS bigint STABLE PARALLEL SAFE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(*) FROM cc); END';
SELECT incgraph.create_view('cc', incgraph.create_graph('h', 'edge'), 'components');
SELECT members();
BEGIN;
SET LOCAL parallel_setup_cost = 0;
SET LOCAL parallel_tuple_cost = 0;
SET LOCAL min_parallel_table_scan_size = 0;
INSERT INTO edge VALUES (4, 5);
SELECT sum(incgraph.value('dist', id)) FROM many WHERE id < 9;
SELECT set_config(name, 'on', true) FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query');
SELECT members();
ROLLBACK;

-- The table's owner adds partitions, though the graph is someone else's.
SET ROLE regress_app;
CREATE TABLE split (source int, target int) PARTITION BY LIST (source);
CREATE TABLE loose (source int, target int);
RESET ROLE;
SELECT incgraph.create_view('parts', incgraph.create_graph('i', 'split'), 'components', stored => true);
SET ROLE regress_app;
CREATE TABLE one PARTITION OF split FOR VALUES IN (1);
ALTER TABLE split ATTACH PARTITION loose FOR VALUES IN (2);
INSERT INTO split VALUES (1, 2), (2, 3);
TABLE i;
RESET ROLE;
SELECT count(*), has_table_privilege('regress_app', 'i', 'TRIGGER') FROM incgraph.neighbors('i', 1, 2);

-- No function shows what security_invoker hides.
ALTER VIEW h SET (security_invoker = true);
GRANT SELECT ON h TO regress_other;
SET ROLE regress_other;
SELECT count(*) FROM incgraph.neighbors('h', 1);
RESET ROLE;
GRANT SELECT (source, target) ON edge TO regress_other;
SET ROLE regress_other;
SELECT count(*) FROM incgraph.neighbors('h', 1);
RESET ROLE;
ALTER TABLE edge ENABLE ROW LEVEL SECURITY;
SET ROLE regress_other;
SELECT count(*) FROM incgraph.shortest_path('h', 1, 2);
SELECT graph, vertices, edges FROM incgraph.graphs;
RESET ROLE;
CREATE TABLE secret (source text, target int);
ALTER TABLE secret ENABLE ROW LEVEL SECURITY;
SELECT incgraph.create_graph('j', 'secret', 'source::int');
ALTER VIEW j SET (security_invoker = true);
GRANT SELECT ON j, secret TO regress_other;
ALTER TABLE secret DISABLE TRIGGER ALL;
INSERT INTO secret VALUES ('hidden', 1);
ALTER TABLE secret ENABLE TRIGGER ALL;
SET ROLE regress_other;
SELECT incgraph.sync('j');

-- Event triggers see the tables that come and go, and CASCADE takes those of other owners too.
SET ROLE regress_app;
DROP TABLE edge, split CASCADE;
RESET ROLE;
SELECT to_regclass('kept'), to_regclass('parts');
SELECT * FROM ddl_log WHERE object ~ 'kept|parts';

DROP EVENT TRIGGER log_ddl, log_drop;
DROP SCHEMA app, moved, later, regress_other CASCADE;
DROP ROLE regress_app, regress_other;
