\echo Use "ALTER EXTENSION incgraph UPDATE" to load this file. \quit

-- A new installation runs the script of 0.1.0 and then this one.

-- A graph's definition keeps the settings under which its owner's code runs.

CREATE FUNCTION graph_definition(directed boolean, search_path regnamespace[], time_zone text, date_style text)
RETURNS boolean IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_marker';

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

-- Event triggers

DROP EVENT TRIGGER incgraph_ddl_start;
DROP EVENT TRIGGER incgraph_ddl_end;

CREATE EVENT TRIGGER incgraph_ddl_start ON ddl_command_start
WHEN TAG IN ('DROP EXTENSION', 'CREATE TABLE', 'ALTER TABLE', 'CREATE SCHEMA') EXECUTE FUNCTION on_ddl_start();

CREATE EVENT TRIGGER incgraph_ddl_end ON ddl_command_end
WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'CREATE FOREIGN TABLE', 'ALTER FOREIGN TABLE', 'CREATE SCHEMA',
             'CREATE TRIGGER')
EXECUTE FUNCTION on_ddl_end();

ALTER EVENT TRIGGER incgraph_ddl_start ENABLE ALWAYS;
ALTER EVENT TRIGGER incgraph_ddl_end ENABLE ALWAYS;

-- The stored views of 0.1.0 are guarded by statement. Now rows are.

DO $$
DECLARE
    guard record;
BEGIN
    FOR guard IN
        SELECT tgname, tgrelid::pg_catalog.regclass AS view FROM pg_catalog.pg_trigger
        WHERE tgfoid = 'incgraph.guard_stored_view'::pg_catalog.regproc AND tgenabled = 'O'
          AND tgtype = 62 -- BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE, FOR EACH STATEMENT
    LOOP
        EXECUTE pg_catalog.format('CREATE OR REPLACE TRIGGER %I BEFORE TRUNCATE ON %s'
                                  ' EXECUTE FUNCTION incgraph.guard_stored_view()', guard.tgname, guard.view);
        EXECUTE pg_catalog.format('CREATE OR REPLACE TRIGGER incgraph_guard_rows AFTER INSERT OR UPDATE OR DELETE ON %s'
                                  ' FOR EACH ROW EXECUTE FUNCTION incgraph.guard_stored_view()', guard.view);
    END LOOP;
END $$;

-- A database may have withdrawn the default right to run new functions.
GRANT EXECUTE ON FUNCTION graph_definition(boolean, regnamespace[], text, text) TO PUBLIC;
