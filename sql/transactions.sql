-- Ways to write, and what a transaction sees of its own writes.
SET client_min_messages = warning;
CREATE TABLE node (id int PRIMARY KEY);
INSERT INTO node SELECT generate_series(1, 9);
CREATE TABLE edge (source int REFERENCES node ON DELETE CASCADE, target int, weight float8, note text,
                   PRIMARY KEY (source, target));
INSERT INTO edge VALUES (1, 2, 1), (2, 3, 1), (1, 3, 5);
SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}');
CREATE VIEW seen AS SELECT string_agg(vertex || '=' || distance, ' ' ORDER BY vertex) FROM dist;
\pset tuples_only on
\pset format unaligned

SET incgraph.max_private_edges = 0;
TABLE seen;
BEGIN; DELETE FROM edge; ROLLBACK;
BEGIN;
SAVEPOINT a; DELETE FROM edge WHERE source = 2; SAVEPOINT b; TRUNCATE edge; RELEASE b; ROLLBACK TO a;
TABLE seen;
SAVEPOINT c; INSERT INTO edge VALUES (3, 4, 1); SAVEPOINT d; DELETE FROM edge; ROLLBACK TO d; RELEASE c;
COMMIT;
TABLE seen;
COPY edge (source, target, weight) FROM STDIN;
4	5	1
\.
INSERT INTO edge VALUES (1, 2, 2) ON CONFLICT (source, target) DO UPDATE SET weight = excluded.weight;
MERGE INTO edge USING (VALUES (4), (5)) v (id) ON source = id
    WHEN MATCHED THEN UPDATE SET weight = 0 WHEN NOT MATCHED THEN INSERT VALUES (id, 6, 1);
TABLE seen;
DELETE FROM node WHERE id = 2;
TABLE seen;
-- An update of a column that the graph does not use is no change.
BEGIN; UPDATE edge SET note = 'x'; TABLE seen; COMMIT;
SELECT loads FROM incgraph.graphs;

-- A transaction sees its own writes, unless it reads under `eventual`.
BEGIN; DELETE FROM edge WHERE source = 4;
SET LOCAL incgraph.consistency = eventual;
TABLE seen;
SET LOCAL incgraph.consistency = fresh;
TABLE seen;
SELECT count(*) FROM incgraph.shortest_path('g', 1, 6);
DECLARE earlier CURSOR FOR TABLE seen;
SAVEPOINT s; DELETE FROM edge WHERE source = 3;
TABLE seen;
ROLLBACK TO s;
TABLE seen;
INSERT INTO edge VALUES (1, 9, 9);
FETCH earlier;
TABLE seen;
SELECT incgraph.verify('dist');
ROLLBACK;

-- A user's trigger that fires before ours sees the row too.
RESET incgraph.max_private_edges;
CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE WARNING 'distance %', incgraph.value('dist', NEW.target);
    DELETE FROM edge WHERE target = NEW.target;
    RETURN NULL;
END $$;
CREATE TRIGGER early AFTER INSERT ON edge FOR EACH ROW EXECUTE FUNCTION tell();
INSERT INTO edge VALUES (1, 8, 3);
DROP FUNCTION tell CASCADE;
TABLE seen;

-- A check before each row sees the rows that the same statement has already added.
CREATE FUNCTION refuse_cycle() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RETURN CASE WHEN NOT EXISTS (SELECT FROM incgraph.shortest_path('g', NEW.target, NEW.source)) THEN NEW END;
END $$;
CREATE TRIGGER acyclic BEFORE INSERT ON edge FOR EACH ROW EXECUTE FUNCTION refuse_cycle();
BEGIN;
INSERT INTO edge VALUES (6, 7, 1), (7, 8, 1), (8, 9, 1), (9, 1, 1) RETURNING source, target;
ROLLBACK;
DROP FUNCTION refuse_cycle CASCADE;

-- A statement does not see its own rows, so all of it can read the shared version.
SET incgraph.max_private_edges = 0;
BEGIN;
INSERT INTO node VALUES (10);
UPDATE edge SET weight = incgraph.value('dist', target) RETURNING target, weight;
ROLLBACK;

-- Each statement of a procedure is fresh.
SET incgraph.max_private_edges = 0;
DO $$
BEGIN
    FOR i IN 1..50 LOOP
        UPDATE edge SET weight = i WHERE (source, target) = (1, 3);
        COMMIT;
        ASSERT incgraph.value('dist', 3) = i;
    END LOOP;
END $$;

-- A view and an alteration that are not committed yet
RESET incgraph.max_private_edges;
BEGIN;
SELECT incgraph.create_view('hops', 'g', 'bfs', '{"source": 3}');
SELECT incgraph.alter_view('dist', '{"source": 3}');
SELECT vertex, depth, distance FROM hops JOIN dist USING (vertex) ORDER BY 1;
ROLLBACK;
TABLE seen;
TRUNCATE edge;
TABLE seen;

DROP TABLE node, edge CASCADE;
