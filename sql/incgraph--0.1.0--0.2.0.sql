\echo Use "ALTER EXTENSION incgraph UPDATE" to load this file. \quit

-- A new installation runs the script of 0.1.0 and then this one.

-- A graph that calls users' code keeps the settings under which that runs, as name=value.

CREATE FUNCTION graph_definition(directed boolean, settings text[], acyclic boolean DEFAULT false)
RETURNS boolean IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_marker';

-- Two functions gain arguments. No command does that, and dropping them would lose their grants and fail
-- where users' functions depend on them. So each takes over the signature of a model, and keeps its oid.

CREATE FUNCTION create_graph_model(name text, edges regclass,
                                   source text DEFAULT 'source', target text DEFAULT 'target',
                                   weight text DEFAULT NULL, reverse_weight text DEFAULT NULL,
                                   directed boolean DEFAULT true, filter text DEFAULT NULL,
                                   acyclic boolean DEFAULT false, id text DEFAULT NULL, replace boolean DEFAULT false)
RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_create_graph';

CREATE FUNCTION create_view_model(name text, graph regclass, algorithm text,
                                  options jsonb DEFAULT '{}', stored boolean DEFAULT false, replace boolean DEFAULT false)
RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_create_view';

UPDATE pg_catalog.pg_proc p
SET pronargs = model.pronargs, proargtypes = model.proargtypes, proargnames = model.proargnames,
    pronargdefaults = model.pronargdefaults, proargdefaults = model.proargdefaults
FROM pg_catalog.pg_proc model
WHERE (p.oid, model.oid) IN (
    ('create_graph(text, regclass, text, text, text, text, boolean, text)'::pg_catalog.regprocedure, 'create_graph_model'::pg_catalog.regproc),
    ('create_view(text, regclass, text, jsonb, boolean)'::pg_catalog.regprocedure, 'create_view_model'::pg_catalog.regproc));

DROP FUNCTION create_graph_model, create_view_model;

-- A read may have to evaluate a graph's expressions, and those need not be fit for a parallel query.

DO $$
DECLARE
    reader regprocedure;
BEGIN
    FOR reader IN
        SELECT oid FROM pg_catalog.pg_proc
        WHERE pronamespace = 'incgraph'::pg_catalog.regnamespace AND proparallel = 'r' AND probin = 'MODULE_PATHNAME'
    LOOP
        EXECUTE pg_catalog.format('ALTER FUNCTION %s PARALLEL UNSAFE', reader);
    END LOOP;
END $$;

-- Routes

CREATE FUNCTION route(graph regclass, source bigint, target bigint)
RETURNS TABLE (step int, vertex bigint, edge bigint, weight float8, distance float8)
STABLE COST 1000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_route';

CREATE FUNCTION route(view regclass, vertex bigint)
RETURNS TABLE (step int, vertex bigint, edge bigint, weight float8, distance float8)
STABLE COST 100 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_view_route';

CREATE FUNCTION route(graph regclass, source text, target text)
RETURNS TABLE (step int, vertex text, edge bigint, weight float8, distance float8)
STABLE COST 1000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_route';

CREATE FUNCTION route(view regclass, vertex text)
RETURNS TABLE (step int, vertex text, edge bigint, weight float8, distance float8)
STABLE COST 100 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_view_route';

CREATE FUNCTION route(graph regclass, source uuid, target uuid)
RETURNS TABLE (step int, vertex uuid, edge bigint, weight float8, distance float8)
STABLE COST 1000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_route';

CREATE FUNCTION route(view regclass, vertex uuid)
RETURNS TABLE (step int, vertex uuid, edge bigint, weight float8, distance float8)
STABLE COST 100 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_view_route';

-- Event triggers

DROP EVENT TRIGGER incgraph_ddl_start;
DROP EVENT TRIGGER incgraph_ddl_end;

CREATE EVENT TRIGGER incgraph_ddl_start ON ddl_command_start
WHEN TAG IN ('DROP EXTENSION', 'DROP SCHEMA', 'CREATE TABLE', 'ALTER TABLE', 'CREATE SCHEMA')
EXECUTE FUNCTION on_ddl_start();

CREATE EVENT TRIGGER incgraph_ddl_end ON ddl_command_end
WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'CREATE FOREIGN TABLE', 'ALTER FOREIGN TABLE', 'CREATE SCHEMA',
             'CREATE TRIGGER', 'CREATE VIEW', 'CREATE FUNCTION', 'ALTER TYPE')
EXECUTE FUNCTION on_ddl_end();

ALTER EVENT TRIGGER incgraph_ddl_start ENABLE ALWAYS;
ALTER EVENT TRIGGER incgraph_ddl_end ENABLE ALWAYS;

-- The stored views of 0.1.0 are guarded by statement. Now rows are.

DO $$
DECLARE
    guard record;
BEGIN
    FOR guard IN
        SELECT tgname, tgenabled, tgrelid::pg_catalog.regclass AS view FROM pg_catalog.pg_trigger
        WHERE tgfoid = 'incgraph.guard_stored_view'::pg_catalog.regproc
          AND tgtype = 62 -- BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE, FOR EACH STATEMENT
    LOOP
        EXECUTE pg_catalog.format('CREATE OR REPLACE TRIGGER %I BEFORE TRUNCATE ON %s'
                                  ' EXECUTE FUNCTION incgraph.guard_stored_view()', guard.tgname, guard.view);
        EXECUTE pg_catalog.format('CREATE OR REPLACE TRIGGER incgraph_guard_rows AFTER INSERT OR UPDATE OR DELETE ON %s'
                                  ' FOR EACH ROW EXECUTE FUNCTION incgraph.guard_stored_view()', guard.view);
        IF guard.tgenabled <> 'O' THEN
            EXECUTE pg_catalog.format('ALTER TABLE %1$s %2$s TRIGGER %3$I, %2$s TRIGGER incgraph_guard_rows', guard.view,
                CASE guard.tgenabled WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' ELSE 'ENABLE REPLICA' END, guard.tgname);
        END IF;
    END LOOP;
END $$;

-- A database may have withdrawn the default right to run new functions.
GRANT EXECUTE ON FUNCTION graph_definition(boolean, text[], boolean) TO PUBLIC;
GRANT EXECUTE ON FUNCTION route(regclass, bigint, bigint), route(regclass, text, text), route(regclass, uuid, uuid),
                          route(regclass, bigint), route(regclass, text), route(regclass, uuid) TO PUBLIC;

-- Reachability, for each type in which a vertex can be given

CREATE FUNCTION reaches(graph regclass, source bigint, target bigint)
RETURNS boolean
STABLE PARALLEL UNSAFE COST 100 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_reaches';

CREATE FUNCTION reaches(graph regclass, source text, target text)
RETURNS boolean
STABLE PARALLEL UNSAFE COST 100 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_reaches';

CREATE FUNCTION reaches(graph regclass, source uuid, target uuid)
RETURNS boolean
STABLE PARALLEL UNSAFE COST 100 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_reaches';

GRANT EXECUTE ON FUNCTION reaches(regclass, bigint, bigint), reaches(regclass, text, text), reaches(regclass, uuid, uuid) TO PUBLIC;
