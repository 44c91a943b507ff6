-- Who may do what, and what forged objects give: nothing.
SET client_min_messages = warning;
CREATE ROLE regress_maker;
CREATE ROLE regress_guest;
CREATE SCHEMA open;
GRANT ALL ON SCHEMA open TO PUBLIC;
SET search_path = open;
\pset tuples_only on
\pset format unaligned
\set VERBOSITY terse

SET ROLE regress_maker;
CREATE TABLE edge (source int, target int);
INSERT INTO edge VALUES (1, 2);
CREATE FUNCTION who(int) RETURNS float8 IMMUTABLE LANGUAGE plpgsql
AS $$ BEGIN RETURN CASE WHEN current_user = 'regress_maker' THEN 1 ELSE 100 END; END $$;
SELECT incgraph.create_graph('g', 'edge', weight => 'who(source)');
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}');
SELECT incgraph.create_view('kept', 'g', 'sssp', '{"source": 1}', stored => true);
GRANT INSERT, TRIGGER ON edge TO regress_guest;

SET ROLE regress_guest;
INSERT INTO edge VALUES (2, 3);
SELECT * FROM dist;
SELECT incgraph.value('dist', 3);
SELECT incgraph.verify('kept');
SELECT incgraph.sync('g');
SELECT incgraph.neighbors('g', 1);
SELECT incgraph.create_graph('h', 'edge');
SELECT incgraph.create_view('v', 'g', 'components');
SELECT incgraph.watch('dist', 'c');
SELECT incgraph.reload('g');
SELECT (SELECT count(*) FROM incgraph.graphs), (SELECT count(*) FROM incgraph.views),
       (SELECT count(*) FROM incgraph.batches);

-- Unrelated DDL needs no right that it did not need before.
RESET ROLE;
BEGIN;
REVOKE SELECT ON pg_catalog.pg_class FROM PUBLIC;
REVOKE USAGE ON SCHEMA incgraph FROM PUBLIC;
SET ROLE regress_guest;
CREATE TABLE unrelated (x int);
ALTER TABLE unrelated ADD CHECK (x > 0);
DROP TABLE unrelated;
ROLLBACK;
SET ROLE regress_guest;

-- A hand-made view of someone else's graph
CREATE FOREIGN TABLE bare (vertex int) SERVER incgraph;
SELECT * FROM bare;
CREATE FOREIGN TABLE forged (vertex int, component int,
    CHECK (incgraph.view_definition('g'::regclass, 'components'::text, '{}'))) SERVER incgraph;
SELECT * FROM forged;
SELECT view, state FROM incgraph.views;

-- A hand-made graph over someone else's table
CREATE VIEW stolen AS SELECT source, target, 1::float8 AS weight, NULL::float8 AS reverse_weight
FROM edge, incgraph.graph_definition(true);
SELECT incgraph.neighbors('stolen', 1);

-- Triggers that claim to capture for the graph
SET ROLE regress_maker;
GRANT ALL ON g TO regress_guest;
SET ROLE regress_guest;
CREATE TABLE mine (source int, target int);
CREATE CONSTRAINT TRIGGER t AFTER INSERT OR UPDATE OR DELETE ON mine FROM g
FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row();
INSERT INTO mine VALUES (1, 666);
CREATE CONSTRAINT TRIGGER a_twin AFTER INSERT OR UPDATE OR DELETE ON edge FROM g
FOR EACH ROW EXECUTE FUNCTION incgraph.capture_row();
INSERT INTO edge VALUES (3, 4);

SET ROLE regress_maker;
SET incgraph.max_private_edges = 0;
DELETE FROM edge WHERE target = 4;
GRANT SELECT ON dist TO regress_guest;
SET ROLE regress_guest;
SELECT * FROM dist ORDER BY 1;
SELECT incgraph.verify('dist');

-- The functions do not go round a policy on a stored view.
SET ROLE regress_maker;
GRANT SELECT ON kept TO regress_guest;
ALTER TABLE kept ENABLE ROW LEVEL SECURITY;
SET ROLE regress_guest;
SELECT incgraph.value('kept', 2);

-- A view whose columns were changed is not read as if they had not been.
SET ROLE regress_maker;
ALTER FOREIGN TABLE dist ALTER distance TYPE text;
SELECT * FROM dist;

-- A graph is read with its owner's rights, as any view is.
RESET ROLE;
ALTER TABLE edge OWNER TO regress_guest;
SELECT incgraph.neighbors('g', 1);
INSERT INTO edge VALUES (3, 5);
DO $$
BEGIN
    FOR i IN 1..3000 LOOP
        EXIT WHEN (SELECT state FROM incgraph.graphs WHERE graph = 'g'::regclass) = 'failed';
        PERFORM pg_sleep(0.01);
    END LOOP;
END $$;
SELECT count(*) FROM kept WHERE vertex = 5;
GRANT SELECT ON edge TO regress_maker;
SELECT incgraph.verify('kept'), (SELECT count(*) FROM incgraph.path('kept', 5));
SELECT incgraph.neighbors('g', 1);
ALTER TABLE edge ENABLE ROW LEVEL SECURITY;
SELECT incgraph.neighbors('g', 1);

DROP SCHEMA open CASCADE;
DROP ROLE regress_maker, regress_guest;
