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

-- Keys in an OR, and of a related type
CREATE FUNCTION access_of(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE line text;
BEGIN
    FOR line IN EXECUTE 'EXPLAIN ' || query LOOP
        IF line LIKE '%Access:%' THEN RETURN NEXT trim(line); END IF;
    END LOOP;
END $$;
CREATE FUNCTION answer(query text, OUT rows text) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('SELECT string_agg(q::text, '' '' ORDER BY q) FROM (%s) q', query) INTO rows;
END $$;
SELECT FROM incgraph.create_view('from_a', 'g', 'bfs', '{"source": "a"}');
SELECT access_of(query), answer(query) FROM unnest(ARRAY[
    $$SELECT * FROM bfs WHERE source = 'c'::name$$,
    $$SELECT * FROM bfs WHERE target = ANY ('{a,NULL,e}'::name[])$$,
    $$SELECT * FROM bfs WHERE source = current_user OR source = 'e'$$,
    $$SELECT * FROM bfs WHERE source IN ('c', NULL, 'e') OR (source = 'a' AND depth > 1)$$,
    $$SELECT * FROM bfs WHERE (source, target) IN (('a', 'c'), ('b', 'd'))$$,
    $$SELECT * FROM bfs WHERE source = 'e' OR target = 'a'$$,
    $$SELECT vertex FROM from_a WHERE vertex = 'b'::name OR (vertex = 'c' AND depth = 9)$$]) query;
DROP FOREIGN TABLE from_a;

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
BEGIN;
SELECT incgraph.create_view('closure', incgraph.create_graph('g', 'edge'), 'bfs', '{"all_pairs": true}');
SELECT 'before the load', access_of('SELECT FROM many JOIN closure ON target = id AND source = id / 9');
SELECT 'before the load', access_of('SELECT FROM many WHERE id = 0 OR EXISTS (SELECT FROM closure WHERE target = id)');
COMMIT;
SELECT FROM incgraph.sync('g');
SELECT access_of('SELECT FROM few JOIN closure ON target = id WHERE source = 0');
SELECT access_of('SELECT FROM many JOIN closure ON target = id WHERE source = 2000');
SELECT access_of('SELECT FROM few JOIN closure ON target = id');
SELECT access_of('SELECT FROM closure WHERE source = 0 AND depth < 3 ORDER BY depth LIMIT 5');
SELECT access_of('SELECT FROM few JOIN closure ON target IN (id, id / 2::int8)');
SELECT count(*) FROM few JOIN closure ON target IN (id, id / 2::int8);
SELECT access_of('SELECT FROM closure WHERE source IN (1, 2) ORDER BY depth' || rest) FROM unnest('{""," LIMIT 1"}'::text[]) rest;
SET plan_cache_mode = force_generic_plan;
PREPARE visible (int) AS SELECT count(*) FROM many WHERE id = 77 AND EXISTS (SELECT FROM closure WHERE source = $1 AND target = id);
SELECT access_of('EXECUTE visible (0)');
EXECUTE visible (0);
SELECT count(*), max(depth) FROM closure WHERE source = 0::int2;
SELECT count(*) FROM (SELECT FROM closure LIMIT 10) some_rows;
RESET plan_cache_mode;

-- Many keys at both ends, of which some reach far and some are no vertices. Pair by pair, the last would take minutes.
SELECT FROM incgraph.create_view('ranks', 'g', 'pagerank', '{"all_pairs": true}');
SELECT count(*), sum(depth) FROM closure WHERE source = ANY (ARRAY(SELECT generate_series(-5, 99))) AND target = ANY (ARRAY(SELECT generate_series(0, 25000, 7)));
SELECT count(*), sum(depth) FROM generate_series(-5, 99) s, LATERAL (SELECT * FROM closure WHERE source = s OFFSET 0) c WHERE target % 7 = 0;
SELECT count(*), sum(depth) FROM closure WHERE source = ANY (ARRAY(SELECT generate_series(0, 999))) AND target = ANY (ARRAY(SELECT id FROM many WHERE id % 99 = 0)) AND depth < 4;
SELECT count(*), sum(depth) FROM many, LATERAL (SELECT * FROM closure WHERE target = id OFFSET 0) c WHERE id % 99 = 0 AND source < 1000 AND depth < 4;
SELECT count(*), round(sum(rank)) FROM ranks WHERE source = ANY (ARRAY(SELECT generate_series(1000, 1049))) AND target = ANY (ARRAY(SELECT id FROM many));
SELECT count(*) FROM closure WHERE source = ANY (ARRAY(SELECT generate_series(-50000, 0))) AND target = ANY (ARRAY(SELECT generate_series(-50000, 9)));

-- A plan for a small graph is not kept for a large one
DELETE FROM edge WHERE target > 3;
SELECT FROM incgraph.sync('g');
PREPARE checks AS SELECT count(*) FROM many JOIN closure ON source = id AND target = id / 2;
SELECT access_of('EXECUTE checks');
INSERT INTO edge SELECT v, (v * k + k / 2) % 20000 FROM generate_series(0, 19999) v, unnest('{3,7,11,13}'::int[]) k;
SELECT FROM incgraph.sync('g');
ANALYZE edge;
SELECT access_of('EXECUTE checks');

-- In that small world, a hundred short searches are not priced like whole ones, which would set off JIT
CREATE FUNCTION cost_of(query text) RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE plan json;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT json) ' || query INTO plan;
    RETURN plan -> 0 -> 'Plan' ->> 'Total Cost';
END $$;
SELECT cost_of(whole || more) < cost_of(whole) / 50
FROM concat('SELECT FROM generate_series(1, 100) v JOIN closure ON source = v') whole, unnest('{" AND target = v * 2"," AND depth < 2"}'::text[]) more;
DROP TABLE edge, few, many CASCADE;
DROP FUNCTION access_of, answer, cost_of;
