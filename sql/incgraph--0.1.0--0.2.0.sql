\echo Use "ALTER EXTENSION incgraph UPDATE" to load this file. \quit

-- A new installation runs the script of 0.1.0 and then this one.

-- A graph that calls users' code keeps the settings under which that runs, as name=value.

CREATE FUNCTION graph_definition(directed boolean, settings text[], acyclic boolean DEFAULT false)
RETURNS boolean IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_marker';

-- Two functions gain arguments. No command does that, and dropping them would lose their grants and fail
-- where users' functions depend on them. So each takes over the signature of a model, and keeps its oid.
-- The trigger incgraph_ddl_start lets GRANT and REVOKE go on naming them by their former arguments.

CREATE FUNCTION create_graph_model(name text, edges regclass,
                                   source text DEFAULT 'source', target text DEFAULT 'target',
                                   weight text DEFAULT NULL, reverse_weight text DEFAULT NULL,
                                   directed boolean DEFAULT true, filter text DEFAULT NULL,
                                   acyclic boolean DEFAULT false, id text DEFAULT NULL, replace boolean DEFAULT false,
                                   owner regrole DEFAULT NULL, settings text[] DEFAULT NULL)
RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_create_graph';

CREATE FUNCTION create_view_model(name text, graph regclass, algorithm text,
                                  options jsonb DEFAULT '{}', stored boolean DEFAULT false, replace boolean DEFAULT false,
                                  settings text[] DEFAULT NULL)
RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_create_view';

UPDATE pg_catalog.pg_proc p
SET pronargs = model.pronargs, proargtypes = model.proargtypes, proargnames = model.proargnames,
    pronargdefaults = model.pronargdefaults, proargdefaults = model.proargdefaults
FROM pg_catalog.pg_proc model
WHERE (p.oid, model.oid) IN (
    ('create_graph(text, regclass, text, text, text, text, boolean, text)'::pg_catalog.regprocedure, 'create_graph_model'::pg_catalog.regproc),
    ('create_view(text, regclass, text, jsonb, boolean)'::pg_catalog.regprocedure, 'create_view_model'::pg_catalog.regproc));

DROP FUNCTION create_graph_model, create_view_model;

-- Several tables

CREATE FUNCTION add_edges(graph regclass, edges regclass,
                          source text DEFAULT 'source', target text DEFAULT 'target',
                          weight text DEFAULT NULL, reverse_weight text DEFAULT NULL,
                          filter text DEFAULT NULL, id text DEFAULT NULL, settings text[] DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_add_edges';

CREATE FUNCTION remove_edges(graph regclass, edges regclass)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_remove_edges';

CREATE FUNCTION edge_tables(graph regclass)
RETURNS regclass[] STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_edge_tables';

GRANT EXECUTE ON FUNCTION add_edges, remove_edges, edge_tables TO PUBLIC;

-- The status of graphs

CREATE FUNCTION wal_lag_bytes(graph regclass)
RETURNS bigint STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_wal_lag_bytes';

CREATE FUNCTION routing_index(graph regclass)
RETURNS text STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_routing_index';

CREATE OR REPLACE VIEW graphs AS SELECT *, edge_tables(graph), wal_lag_bytes(graph), routing_index(graph) FROM graph_status();

GRANT EXECUTE ON FUNCTION wal_lag_bytes, routing_index TO PUBLIC;

-- The script that makes a graph again

CREATE FUNCTION run_as_owner(view regclass, statement text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_run_as_owner';

CREATE FUNCTION definition_calls(graph regclass)
RETURNS TABLE (relation regclass, our_columns int, calls text)
STABLE ROWS 5 LANGUAGE c AS 'MODULE_PATHNAME', 'incgraph_definition_calls';

-- The search_path makes every name come out qualified, and the formats make constants read the same anywhere.
CREATE FUNCTION definition(graph regclass)
RETURNS text STABLE STRICT LANGUAGE sql
SET search_path = pg_catalog, pg_temp SET datestyle = ISO SET intervalstyle = postgres SET extra_float_digits = 1
SET standard_conforming_strings = on SET jit = off
AS $$
WITH made AS MATERIALIZED (
    SELECT relation, our_columns, calls, c.* FROM incgraph.definition_calls(graph) JOIN pg_class c ON c.oid = relation
), rights AS (
    SELECT relation, '' AS columns, (aclexplode(relacl)).* FROM made
    UNION ALL
    SELECT relation, format(' (%I)', attname), (aclexplode(attacl)).*
    FROM made JOIN pg_attribute ON attrelid = relation AND NOT attisdropped
), roles (role, name) AS (
    SELECT oid, quote_ident(rolname) FROM pg_roles UNION ALL SELECT 0, 'PUBLIC'
), sequences AS (
    SELECT relation, relowner, attnum, attname, attidentity, seqrelid::regclass AS sequence, seqtypid,
           format('INCREMENT %s MINVALUE %s MAXVALUE %s START %s CACHE %s%s', seqincrement, seqmin, seqmax, seqstart, seqcache,
                  CASE WHEN seqcycle THEN ' CYCLE' END) AS options
    FROM made JOIN pg_depend ON (classid, refclassid, refobjid) = ('pg_class'::regclass, 'pg_class'::regclass, relation)
    JOIN pg_sequence ON seqrelid = objid JOIN pg_attribute ON (attrelid, attnum) = (relation, refobjsubid)
), alterations (step, place, relation, evaluates, action) AS (
    -- The server evaluates defaults, generated columns and checks over the view's rows as whoever alters it.
    SELECT 2, attnum, relation, attidentity = '', concat_ws(' ', format('ADD IF NOT EXISTS %I', attname), format_type(atttypid, atttypmod),
        'COLLATE ' || nullif(attcollation, typcollation)::regcollation,
        CASE WHEN attidentity <> '' THEN (
                SELECT format('GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)', CASE attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, sequence, options)
                FROM sequences s WHERE (s.relation, s.attnum) = (attrelid, a.attnum) LIMIT 1)
             WHEN attgenerated <> '' THEN format('GENERATED ALWAYS AS (%s)%s', pg_get_expr(adbin, adrelid), CASE attgenerated WHEN 's' THEN ' STORED' END)
             ELSE 'DEFAULT ' || pg_get_expr(adbin, adrelid) END,
        CASE WHEN attnotnull THEN 'NOT NULL' END)
    FROM made JOIN pg_attribute a ON attrelid = relation AND attnum > our_columns AND NOT attisdropped
    JOIN pg_type t ON t.oid = atttypid
    LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)

    UNION ALL
    SELECT 2, attnum, relation, true, format('ALTER %I SET NOT NULL', attname)
    FROM made JOIN pg_attribute ON attrelid = relation AND attnum BETWEEN 1 AND our_columns AND attnotnull
    WHERE NOT EXISTS (SELECT FROM pg_index WHERE indrelid = relation AND indisprimary AND attnum = ANY (indkey))

    UNION ALL
    SELECT 5, (contype = 'f')::int, relation, contype = 'c', format('ADD CONSTRAINT %I %s', conname, pg_get_constraintdef(c.oid))
    FROM made JOIN pg_constraint c ON conrelid = relation AND contype IN ('c', 'f', 'u', 'x') AND conparentid = 0
    WHERE pg_get_constraintdef(c.oid) !~ '^CHECK \(incgraph\.(view|watch)_definition\('

    UNION ALL
    SELECT 6, 0, relation, false, 'REPLICA IDENTITY ' || CASE relreplident WHEN 'f' THEN 'FULL' WHEN 'n' THEN 'NOTHING' ELSE 'USING INDEX ' || quote_ident(i.name) END
    FROM made LEFT JOIN LATERAL (SELECT (SELECT relname FROM pg_class WHERE oid = indexrelid) FROM pg_index
                                 WHERE indrelid = relation AND indisreplident AND NOT indisprimary) i (name) ON true
    WHERE relkind = 'r' AND relreplident <> 'd' AND (relreplident <> 'i' OR i.name IS NOT NULL)
), steps (step, place, statement) AS (
    SELECT 1, (relation <> graph)::int, left(calls, -2) FROM made

    UNION ALL
    SELECT 2, 0, format(E'CREATE SEQUENCE IF NOT EXISTS %s AS %s %s;\nALTER SEQUENCE %1$s OWNER TO %4$s', sequence, seqtypid::regtype, options, relowner::regrole)
    FROM sequences WHERE attidentity = ''

    UNION ALL
    SELECT 3, 0, format('ALTER SEQUENCE %s OWNED BY %s.%I', sequence, relation, attname) FROM sequences WHERE attidentity = ''

    UNION ALL
    SELECT step, place, CASE WHEN evaluates THEN format('SELECT incgraph.run_as_owner(%L, %L)', relation, statement) ELSE statement END
    FROM alterations, format('ALTER TABLE %s %s', relation, action) statement

    UNION ALL
    SELECT 3, 0, format('ALTER TABLE %s SET (%I = %L)', relation, option_name, option_value)
    FROM made, pg_options_to_table(reloptions)

    UNION ALL
    SELECT 4, 0, regexp_replace(pg_get_indexdef(indexrelid), '^(CREATE (UNIQUE )?INDEX)', '\1 IF NOT EXISTS')
    FROM made JOIN pg_index ON indrelid = relation AND indisvalid
    WHERE NOT EXISTS (SELECT FROM pg_constraint WHERE (conrelid, conindid) = (indrelid, indexrelid) AND contype <> 'f')

    UNION ALL
    SELECT 6, 0, concat(pg_get_triggerdef(t.oid), CASE WHEN tgenabled <> 'O' THEN
        format(E';\nALTER TABLE %s %s TRIGGER %I', relation,
               CASE tgenabled WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' ELSE 'ENABLE REPLICA' END, tgname) END)
    FROM made JOIN pg_trigger t ON tgrelid = relation AND NOT tgisinternal
    JOIN pg_proc p ON p.oid = tgfoid AND pronamespace <> 'incgraph'::regnamespace

    UNION ALL
    SELECT 7, 0, format('ALTER TABLE %s %s ROW LEVEL SECURITY', relation, word)
    FROM made, LATERAL (VALUES (relrowsecurity, 'ENABLE'), (relforcerowsecurity, 'FORCE')) s (is_set, word) WHERE is_set

    UNION ALL
    SELECT 7, 1, concat(
        format('CREATE POLICY %I ON %s AS %s FOR %s TO ', polname, relation, CASE WHEN polpermissive THEN 'PERMISSIVE' ELSE 'RESTRICTIVE' END,
               CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END),
        (SELECT string_agg(name, ', ' ORDER BY name) FROM roles WHERE role = ANY (polroles)),
        ' USING (' || pg_get_expr(polqual, polrelid) || ')', ' WITH CHECK (' || pg_get_expr(polwithcheck, polrelid) || ')')
    FROM made JOIN pg_policy ON polrelid = relation

    -- Default privileges may give a new relation more than the old one has.
    UNION ALL
    SELECT 8, 0, format('REVOKE ALL ON %s FROM %s', relation, string_agg(name, ', ' ORDER BY name))
    FROM made JOIN roles ON CASE WHEN role = relowner THEN relacl IS NOT NULL ELSE role IN (
        SELECT (aclexplode(defaclacl)).grantee FROM pg_default_acl WHERE defaclobjtype = 'r' AND defaclnamespace IN (0, relnamespace)) END
    GROUP BY relation

    UNION ALL
    SELECT 8, 1, format('GRANT %s ON %s TO %s%s', string_agg(DISTINCT privilege_type || columns, ', '), relation, name,
                        CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END)
    FROM rights JOIN roles ON role = grantee GROUP BY relation, name, is_grantable

    UNION ALL
    SELECT 9, 0, format('COMMENT ON %s %s IS %L', upper((pg_identify_object(classoid, objoid, 0)).type), relation, description)
    FROM made JOIN pg_description ON (classoid, objoid, objsubid) = ('pg_class'::regclass, relation, 0)

    UNION ALL
    SELECT 9, 1, format('COMMENT ON COLUMN %s.%I IS %L', relation, attname, description)
    FROM made JOIN pg_description ON (classoid, objoid) = ('pg_class'::regclass, relation)
    JOIN pg_attribute ON (attrelid, attnum) = (relation, objsubid)
)
SELECT string_agg(statement || E';\n', '' ORDER BY step, place, statement COLLATE "C") FROM steps
$$;

GRANT EXECUTE ON FUNCTION run_as_owner, definition_calls, definition TO PUBLIC;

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
WHEN TAG IN ('DROP EXTENSION', 'DROP SCHEMA', 'CREATE TABLE', 'ALTER TABLE', 'CREATE SCHEMA', 'GRANT', 'REVOKE')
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
