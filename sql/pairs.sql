-- All-pairs views and reaches.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned
\pset null -
CREATE TABLE edge (source text, target text, weight float8);
INSERT INTO edge VALUES ('a', 'b', 1), ('b', 'c', 2), ('a', 'c', 5), ('c', 'd', 1), ('d', 'c', 3), ('e', NULL, 1);
SELECT incgraph.create_view(algorithm, g, algorithm, '{"all_pairs": true}')
FROM incgraph.create_graph('g', 'edge', weight => 'weight') g, unnest('{bfs,sssp,sswp,pagerank}'::text[]) algorithm;
SET incgraph.max_private_edges = 0;

SELECT source, target, depth, distance, width, round(rank::numeric, 2)
FROM bfs JOIN sssp USING (source, target) JOIN sswp USING (source, target) JOIN pagerank USING (source, target) ORDER BY 1, 2;
SELECT source, round(rank::numeric, 2) FROM pagerank WHERE target = 'd' ORDER BY 1;
SELECT * FROM sssp WHERE source = ANY ('{a,NULL,z,a,b}') AND target IN ('d', 'a') ORDER BY 1, 2;
SELECT * FROM sssp WHERE source IN ('a', 'b') ORDER BY distance LIMIT 3 OFFSET 2;
SELECT * FROM sswp WHERE target = 'c' AND width > 2 ORDER BY width DESC;
SELECT count(*) FROM (VALUES (1), (3), (NULL), ('NaN'), ('-Infinity'::float8)) v (most), sssp WHERE source = 'a' AND distance < most;
SELECT a, b, incgraph.reaches('g', a, b) FROM (VALUES ('a', 'd'), ('d', 'a'), ('e', 'e'), ('z', 'z'), ('a', NULL)) v (a, b);
SELECT sum(incgraph.verify(view)) FROM incgraph.views;

-- Own writes, and a cursor from before them
BEGIN;
DECLARE before CURSOR FOR SELECT target, depth FROM bfs WHERE source = 'a' ORDER BY depth, target;
INSERT INTO edge VALUES ('d', 'new', 1);
SELECT depth, incgraph.reaches('g', 'a', 'new') FROM bfs WHERE source = 'a' AND target = 'new';
SELECT count(*) FROM bfs;
FETCH ALL FROM before;
SELECT sum(incgraph.verify(view)) FROM incgraph.views;
TRUNCATE edge;
INSERT INTO edge VALUES ('x', 'y', 1);
SET LOCAL incgraph.max_private_edges = 10;
SELECT * FROM bfs ORDER BY 1, 2;
ROLLBACK;

-- What is refused
\set VERBOSITY terse
SELECT incgraph.create_view('v', 'g', 'bfs', '{"all_pairs": true, "source": "a"}');
SELECT incgraph.create_view('v', 'g', 'bfs', '{"all_pairs": true, "direction": "in"}');
SELECT incgraph.create_view('v', 'g', 'bfs', '{"all_pairs": true, "background": true}');
SELECT incgraph.create_view('v', 'g', 'php', '{"all_pairs": true}');
SELECT incgraph.create_view('v', 'g', 'bfs', '{"all_pairs": true}', stored => true);
SELECT incgraph.watch('bfs', 'news');
SELECT incgraph.alter_view('bfs', '{"all_pairs": false, "source": "a"}');
SELECT incgraph.value('bfs', 'a');
SELECT incgraph.path('bfs', 'a');
SELECT incgraph.partition_quality('bfs');
DROP TABLE edge CASCADE;

-- In a tree, the planner starts from the narrow end
CREATE TABLE edge AS SELECT (v - 1) / 8 AS source, v AS target FROM generate_series(1, 20000) v;
CREATE TABLE few AS SELECT v AS id FROM generate_series(19990, 20000) v;
CREATE TABLE many AS SELECT v AS id FROM generate_series(1, 20000) v;
ANALYZE few, many;
SELECT incgraph.create_view('closure', incgraph.create_graph('g', 'edge'), 'bfs', '{"all_pairs": true}');
SELECT FROM incgraph.sync('g');
CREATE FUNCTION access_of(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE line text;
BEGIN
    FOR line IN EXECUTE 'EXPLAIN ' || query LOOP
        IF line LIKE '%Access:%' THEN RETURN NEXT trim(line); END IF;
    END LOOP;
END $$;
SELECT access_of('SELECT FROM few JOIN closure ON target = id WHERE source = 0');
SELECT access_of('SELECT FROM many JOIN closure ON target = id WHERE source = 2000');
SELECT access_of('SELECT FROM few JOIN closure ON target = id');
SELECT access_of('SELECT FROM closure WHERE source = 0 AND depth < 3 ORDER BY depth LIMIT 5');
SET plan_cache_mode = force_generic_plan;
PREPARE visible (int) AS SELECT count(*) FROM many WHERE id = 77 AND EXISTS (SELECT FROM closure WHERE source = $1 AND target = id);
SELECT access_of('EXECUTE visible (0)');
EXECUTE visible (0);
SELECT count(*), max(depth) FROM closure WHERE source = 0::int2;
SELECT count(*) FROM (SELECT FROM closure LIMIT 10) some_rows;
DROP TABLE edge, few, many CASCADE;
DROP FUNCTION access_of;
