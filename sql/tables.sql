-- A graph over several tables, and over one table under several rules.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned
\set VERBOSITY terse
CREATE SCHEMA several;
GRANT ALL ON SCHEMA several TO PUBLIC;
SET search_path = several;
SET incgraph.max_private_edges = 0;

CREATE TABLE edge (source bigint, target bigint, weight float8);
CREATE TABLE folder (gone int, id int, parent int, owner smallint) PARTITION BY RANGE (id);
ALTER TABLE folder DROP gone;
CREATE TABLE low PARTITION OF folder FOR VALUES FROM (0) TO (10);
CREATE TABLE high (owner smallint, parent int, id int);
ALTER TABLE folder ATTACH PARTITION high FOR VALUES FROM (10) TO (100);
INSERT INTO edge VALUES (1, 2, 1);
INSERT INTO folder VALUES (2, 3, 4);
SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}'), incgraph.create_view('kept', 'g', 'components', stored => true);
SELECT incgraph.add_edges('g', 'folder', 'id', 'parent');
SELECT incgraph.add_edges('g', 'folder', 'id', 'owner', weight => '2', filter => 'owner BETWEEN 2 AND 20 AND owner % 2 = 0');
TABLE g;
SELECT edge_table, edge_tables FROM incgraph.graphs;

-- Counts the vertices on which the live view and Bellman-Ford over the graph's SQL view differ.
CREATE FUNCTION wrong() RETURNS bigint LANGUAGE sql AS $$
WITH RECURSIVE walk (vertex, distance) AS (
    SELECT 1::bigint, 0::float8 WHERE EXISTS (SELECT FROM g WHERE 1 IN (source, target))
    UNION SELECT target, distance + weight FROM walk JOIN g ON source = vertex WHERE target IS NOT NULL AND distance < 90)
SELECT count(*) FROM (SELECT vertex, min(distance) FROM walk GROUP BY 1) best FULL JOIN dist USING (vertex)
WHERE min IS DISTINCT FROM distance $$;
CREATE VIEW status AS SELECT wrong() AS live, incgraph.verify('kept') AS stored, (SELECT loads FROM incgraph.graphs WHERE graph = 'g'::regclass);
CREATE FUNCTION loads() RETURNS bigint RETURN (SELECT loads FROM status);
CREATE FUNCTION some_vertex() RETURNS int RETURN 1 + floor(random() * 18);

-- Random histories, read within their transactions and after them. Nothing is loaded again.
CREATE PROCEDURE churn(rounds int) LANGUAGE plpgsql AS $$
DECLARE
    before bigint := loads();
BEGIN
    FOR round IN 1..rounds LOOP
        INSERT INTO edge VALUES (some_vertex(), some_vertex(), some_vertex() % 3);
        INSERT INTO folder VALUES (some_vertex(), nullif(some_vertex(), 5), some_vertex());
        UPDATE folder SET id = some_vertex(), owner = owner + 1 WHERE parent = (SELECT some_vertex());
        WITH gone AS (DELETE FROM edge WHERE target = (SELECT some_vertex())) DELETE FROM folder WHERE id = (SELECT some_vertex());
        ASSERT wrong() = 0;
        IF random() < 0.8 THEN COMMIT; ELSE ROLLBACK; END IF;
        ASSERT wrong() = 0;
    END LOOP;
    ASSERT loads() = before;
END $$;
SELECT setseed(0.5);
CALL churn(30);
SELECT live, stored FROM status;

-- The same rule again changes nothing, however it is spelled, and neither does an empty partition.
SELECT loads() AS before \gset
SELECT incgraph.add_edges('g', 'folder', 'folder.id', '(owner)', weight => '2', filter => 'owner between 2 and 20 and owner%2=0');
SELECT incgraph.add_edges('g', 'edge', weight => 'weight', reverse_weight => 'NULL');
CREATE TABLE higher PARTITION OF folder FOR VALUES FROM (100) TO (200);
INSERT INTO folder VALUES (100, 1, 2), (1, 100, 2);
SELECT live, stored, loads - :before FROM status;

-- Rows that come and go without row triggers
TRUNCATE higher;
SELECT live, stored FROM status;
ALTER TABLE folder DETACH PARTITION high;
SELECT live, stored, (SELECT count(*) FROM pg_trigger WHERE tgrelid = 'high'::regclass) FROM status;
ALTER TABLE folder ATTACH PARTITION high FOR VALUES FROM (10) TO (100);
SELECT live, stored FROM status;
ALTER TABLE low DISABLE TRIGGER ALL;
INSERT INTO low VALUES (1, 17, 18);
SELECT error FROM incgraph.graphs;
SELECT incgraph.reload('g');
SELECT live, stored FROM status;

-- A partition may have rules of its own, which it keeps when it leaves.
SELECT incgraph.add_edges('g', 'high', 'parent', 'id');
CALL churn(8);
ALTER TABLE folder DETACH PARTITION high;
INSERT INTO high VALUES (0, 1, 55);
SELECT live, stored, incgraph.value('dist', 55) FROM status;
ALTER TABLE folder ATTACH PARTITION high FOR VALUES FROM (10) TO (100);
SELECT incgraph.remove_edges('g', 'high');
CALL churn(8);

-- A write evaluates only the rules of its own table, each under the settings that it was added with.
CREATE TABLE visit (source int, at timestamptz);
CREATE FUNCTION hour(timestamptz) RETURNS int IMMUTABLE LANGUAGE plpgsql
AS $$ BEGIN RAISE WARNING 'evaluated'; RETURN extract(hour FROM $1); END $$;
SET timezone = 'Asia/Tokyo';
SELECT incgraph.add_edges('g', 'visit', target => '1000 + hour(at)', id => 'source');
SET timezone = 'UTC';
SELECT incgraph.add_edges('g', 'visit', target => '1000 + hour(at)', id => 'source');
SELECT incgraph.add_edges('g', 'visit', target => '2000 + hour(at)');
INSERT INTO edge VALUES (1, 2, 1);
INSERT INTO visit VALUES (1, '2001-02-03 01:00Z');
SELECT vertex FROM dist WHERE vertex >= 1000 ORDER BY 1;
SELECT incgraph.remove_edges('g', 'visit');
SELECT count(*), (SELECT count(id) FROM g) FROM pg_trigger WHERE tgrelid = 'visit'::regclass;
DROP TABLE visit;

-- What is refused
\set VERBOSITY sqlstate
CREATE TABLE word (source text COLLATE "C", target varchar(9));
CREATE TABLE heir () INHERITS (word);
SELECT incgraph.add_edges('g', 'word');
DROP TABLE heir;
SELECT incgraph.add_edges('g', 'word');
SELECT incgraph.add_edges('g', 'edge', target => 'weight');
SELECT incgraph.add_edges('g', 'edge', id => 'weight');
SELECT incgraph.add_edges('g', 'edge', weight => '1 / (source - source)');
SELECT incgraph.add_edges('g', 'edge', filter => 'random() < 1');
SELECT incgraph.add_edges('dist', 'edge');
SELECT incgraph.add_edges('g', NULL);
SELECT incgraph.create_graph('h', 'edge', directed => false, acyclic => true);
DROP TABLE folder;
ALTER TABLE folder FORCE ROW LEVEL SECURITY;
DO $$ BEGIN EXECUTE 'CREATE OR REPLACE VIEW g AS ' || replace(pg_get_viewdef('g'), 'UNION ALL', 'UNION'); END $$;
DO $$ BEGIN EXECUTE 'CREATE OR REPLACE VIEW g AS ' || regexp_replace(pg_get_viewdef('g'), 'directed => true', 'directed => false'); END $$;

-- Keys take the graph's collation.
SELECT incgraph.create_graph('words', 'word', 'target::text', 'target::text');
SELECT incgraph.add_edges('words', 'word');
INSERT INTO word VALUES ('a', 'b');
SELECT vertex, (SELECT pg_collation_for(source) FROM words LIMIT 1) FROM incgraph.neighbors('words', 'a');
SELECT incgraph.remove_edges('words', 'word');
DROP TABLE word CASCADE;

-- Rights and row policies count for each table. The view keeps its options and its columns' names.
CREATE ROLE regress_mapper;
CREATE ROLE regress_guest;
SET ROLE regress_mapper;
CREATE TABLE mine (source int, target int);
CREATE TABLE more (LIKE mine);
SELECT incgraph.add_edges('g', 'mine');
SELECT incgraph.remove_edges('g', 'folder');
SELECT incgraph.create_graph('h', 'mine');
SELECT incgraph.add_edges('h', 'folder', 'id', 'parent');
ALTER VIEW h SET (security_invoker);
ALTER VIEW h RENAME source TO origin;
SELECT incgraph.add_edges('h', 'more');
INSERT INTO more VALUES (1, 2);
GRANT SELECT ON h, mine TO regress_guest;
\set VERBOSITY terse
SET ROLE regress_guest;
SELECT incgraph.neighbors('h', 1);
RESET ROLE;
GRANT SELECT ON more TO regress_guest;
SET ROLE regress_guest;
SELECT incgraph.neighbors('h', 1), origin FROM h;
RESET ROLE;
ALTER TABLE more ENABLE ROW LEVEL SECURITY, OWNER TO regress_guest;
GRANT SELECT ON more TO regress_mapper;
SELECT error FROM incgraph.graphs WHERE graph = 'h'::regclass;
SET ROLE regress_mapper;
SELECT incgraph.remove_edges('h', 'more');
SELECT count(*) FROM incgraph.neighbors('h', 1);
RESET ROLE;

-- The first table can go too. Dropping any table takes the graph, and its triggers on the others.
SET client_min_messages = notice;
SELECT incgraph.remove_edges('g', 'edge'), incgraph.remove_edges('g', 'edge');
SET client_min_messages = warning;
SELECT edge_table, edge_tables FROM incgraph.graphs WHERE graph = 'g'::regclass;
SELECT incgraph.add_edges('g', 'edge', weight => 'weight');
CALL churn(5);
DROP TABLE edge CASCADE;
SELECT to_regclass('g'), to_regclass('kept'), count(*) FROM pg_trigger WHERE tgrelid IN (SELECT relid FROM pg_partition_tree('folder'));
DROP SCHEMA several CASCADE;
DROP ROLE regress_mapper, regress_guest;
