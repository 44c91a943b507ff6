\echo Use "CREATE EXTENSION incgraph" to load this file. \quit

-- Whoever owns the schema could replace what is in it.
DO $$
BEGIN
    IF NOT (SELECT r.rolsuper
            FROM pg_catalog.pg_namespace n JOIN pg_catalog.pg_roles r ON r.oid OPERATOR(pg_catalog.=) n.nspowner
            WHERE n.nspname OPERATOR(pg_catalog.=) 'incgraph') THEN
        RAISE insufficient_privilege USING MESSAGE = 'schema "incgraph" does not belong to a superuser',
            HINT = 'Drop or rename the schema, and create the extension again.';
    END IF;
END $$;

GRANT USAGE ON SCHEMA incgraph TO PUBLIC;

-- Graphs

CREATE FUNCTION create_graph(name text, edges regclass,
                             source text DEFAULT 'source', target text DEFAULT 'target',
                             weight text DEFAULT NULL, reverse_weight text DEFAULT NULL,
                             directed boolean DEFAULT true, filter text DEFAULT NULL)
RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_create_graph';

CREATE FUNCTION drop_graph(graph regclass, cascade boolean DEFAULT false)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_drop_graph';

CREATE FUNCTION reload(graph regclass)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_reload';

CREATE FUNCTION sync(graph regclass)
RETURNS bigint LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_sync';

-- Views

CREATE FUNCTION create_view(name text, graph regclass, algorithm text,
                            options jsonb DEFAULT '{}', stored boolean DEFAULT false)
RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_create_view';

CREATE FUNCTION alter_view(view regclass, options jsonb)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_alter_view';

CREATE FUNCTION drop_view(view regclass)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_drop_view';

CREATE FUNCTION verify(view regclass)
RETURNS bigint LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_verify';

CREATE FUNCTION watch(view regclass, channel text,
                      vertices jsonb DEFAULT NULL, with_rows boolean DEFAULT false)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_watch';

CREATE FUNCTION unwatch(view regclass, channel text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_unwatch';

CREATE FUNCTION partition_quality(view regclass,
                                  OUT parts int, OUT imbalance float8, OUT cut_edges bigint,
                                  OUT replication_factor float8, OUT moved_rows bigint)
STABLE PARALLEL RESTRICTED LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_partition_quality';

-- Functions over results, for each type in which a vertex can be given

CREATE FUNCTION value(view regclass, vertex bigint)
RETURNS float8
STABLE PARALLEL RESTRICTED COST 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_value';

CREATE FUNCTION path(view regclass, vertex bigint)
RETURNS TABLE (step int, vertex bigint, value float8)
STABLE PARALLEL RESTRICTED COST 100 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_path';

CREATE FUNCTION shortest_path(graph regclass, source bigint, target bigint)
RETURNS TABLE (step int, vertex bigint, distance float8)
STABLE PARALLEL RESTRICTED COST 1000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_shortest_path';

CREATE FUNCTION neighbors(graph regclass, vertex bigint, hops int DEFAULT 1, direction text DEFAULT 'out')
RETURNS TABLE (vertex bigint, depth int)
STABLE PARALLEL RESTRICTED COST 100 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_neighbors';

CREATE FUNCTION value(view regclass, vertex text)
RETURNS float8
STABLE PARALLEL RESTRICTED COST 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_value';

CREATE FUNCTION path(view regclass, vertex text)
RETURNS TABLE (step int, vertex text, value float8)
STABLE PARALLEL RESTRICTED COST 100 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_path';

CREATE FUNCTION shortest_path(graph regclass, source text, target text)
RETURNS TABLE (step int, vertex text, distance float8)
STABLE PARALLEL RESTRICTED COST 1000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_shortest_path';

CREATE FUNCTION neighbors(graph regclass, vertex text, hops int DEFAULT 1, direction text DEFAULT 'out')
RETURNS TABLE (vertex text, depth int)
STABLE PARALLEL RESTRICTED COST 100 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_neighbors';

CREATE FUNCTION value(view regclass, vertex uuid)
RETURNS float8
STABLE PARALLEL RESTRICTED COST 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_value';

CREATE FUNCTION path(view regclass, vertex uuid)
RETURNS TABLE (step int, vertex uuid, value float8)
STABLE PARALLEL RESTRICTED COST 100 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_path';

CREATE FUNCTION shortest_path(graph regclass, source uuid, target uuid)
RETURNS TABLE (step int, vertex uuid, distance float8)
STABLE PARALLEL RESTRICTED COST 1000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_shortest_path';

CREATE FUNCTION neighbors(graph regclass, vertex uuid, hops int DEFAULT 1, direction text DEFAULT 'out')
RETURNS TABLE (vertex uuid, depth int)
STABLE PARALLEL RESTRICTED COST 100 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_neighbors';

-- Status

CREATE FUNCTION graph_status()
RETURNS TABLE (graph regclass, edge_table regclass, directed boolean, state text, version bigint,
               vertices bigint, edges bigint, skipped_rows bigint, pending_changes bigint, lag interval,
               loads bigint, loaded_rows bigint, memory_bytes bigint, worker_pid int, error text,
               communities bigint, upper_vertices bigint, upper_edges bigint, proxies bigint)
ROWS 10 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_graph_status';

CREATE FUNCTION view_status()
RETURNS TABLE (view regclass, graph regclass, algorithm text, options jsonb, stored boolean,
               state text, rows bigint, memory_bytes bigint, error text, channels text[])
ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_view_status';

CREATE FUNCTION batch_status()
RETURNS TABLE (view regclass, version bigint, changes bigint, strategy text, apply_ms float8,
               predicted_ms float8, elapsed_ms float8, activations bigint, changed_rows bigint, phases jsonb)
LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_batch_status';

CREATE FUNCTION algorithm_status()
RETURNS TABLE (name text, description text, options jsonb, columns text[])
ROWS 15 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_algorithm_status';

CREATE VIEW graphs AS SELECT * FROM graph_status();
CREATE VIEW views AS SELECT * FROM view_status();
CREATE VIEW batches AS SELECT * FROM batch_status();
CREATE VIEW algorithms AS SELECT * FROM algorithm_status();
GRANT SELECT ON graphs, views, batches, algorithms TO PUBLIC;

-- What a user's function returns to hand over a vertex program: see incgraph_program.h.

CREATE DOMAIN program AS bigint;

-- A call of one of these, in a view or a constraint, is a stored definition. Dumps hold such calls,
-- so their signatures and meanings never change.

CREATE FUNCTION graph_definition(directed boolean)
RETURNS boolean IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_marker';

CREATE FUNCTION view_definition(graph regclass, algorithm text, options jsonb)
RETURNS boolean IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_marker';

CREATE FUNCTION view_definition(graph regclass, program regprocedure, options jsonb)
RETURNS boolean IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_marker';

CREATE FUNCTION watch_definition(channel text, vertices jsonb, with_rows boolean)
RETURNS boolean IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_marker';

-- Triggers and the foreign-data wrapper, which dumps name as well

CREATE FUNCTION capture_row()
RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_capture_row';

CREATE FUNCTION capture_truncate()
RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_capture_truncate';

CREATE FUNCTION guard_stored_view()
RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_guard_stored_view';

CREATE FUNCTION fdw_handler()
RETURNS fdw_handler LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_fdw_handler';

CREATE FOREIGN DATA WRAPPER incgraph HANDLER fdw_handler;
CREATE SERVER incgraph FOREIGN DATA WRAPPER incgraph;
GRANT USAGE ON FOREIGN SERVER incgraph TO PUBLIC;

-- Event triggers

CREATE FUNCTION on_ddl_start()
RETURNS event_trigger LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_on_ddl_start';

CREATE FUNCTION on_ddl_end()
RETURNS event_trigger LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_on_ddl_end';

CREATE FUNCTION on_drop()
RETURNS event_trigger LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_on_drop';

CREATE EVENT TRIGGER incgraph_ddl_start ON ddl_command_start
WHEN TAG IN ('DROP EXTENSION') EXECUTE FUNCTION on_ddl_start();

CREATE EVENT TRIGGER incgraph_ddl_end ON ddl_command_end
WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'CREATE FOREIGN TABLE', 'ALTER FOREIGN TABLE', 'CREATE SCHEMA')
EXECUTE FUNCTION on_ddl_end();

CREATE EVENT TRIGGER incgraph_drop ON sql_drop EXECUTE FUNCTION on_drop();

ALTER EVENT TRIGGER incgraph_ddl_start ENABLE ALWAYS;
ALTER EVENT TRIGGER incgraph_ddl_end ENABLE ALWAYS;
ALTER EVENT TRIGGER incgraph_drop ENABLE ALWAYS;

-- A database may have withdrawn the default right to run new functions.
GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA incgraph TO PUBLIC;
