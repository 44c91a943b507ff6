-- The routing index of all-pairs sssp views, against searches of the same graph without one.

CREATE TABLE street (id int PRIMARY KEY, source int, target int, cost float8, back float8);
INSERT INTO street
SELECT 2 * v + down, v, v + 1 + 19 * down, 1 + (v * 7919 + down * 31) % 97, CASE WHEN v % 7 > 0 THEN 1 + v * 13 % 89 ELSE -1 END
FROM generate_series(0, 399) v, generate_series(0, 1) down
WHERE CASE down WHEN 0 THEN v % 20 < 19 ELSE v < 380 END;
SELECT incgraph.create_graph(name, 'street', weight => 'cost', reverse_weight => 'back', id => 'id')
FROM unnest('{city, plain_city}'::text[]) name;
SELECT incgraph.create_view('apart', 'city', 'sssp', '{"all_pairs": true, "strategy": "layered"}'),
       incgraph.create_view('searched', 'plain_city', 'sssp', '{"all_pairs": true, "strategy": "flat"}');
SELECT FROM incgraph.sync('city');
SELECT graph, routing_index FROM incgraph.graphs ORDER BY graph::text;

CREATE FUNCTION compare(OUT pairs bigint, OUT wrong_in_matrix bigint, OUT wrong_in_join bigint, OUT wrong_routes bigint)
LANGUAGE sql AS $$
WITH ask AS (SELECT '{-2, -1, 0, 19, 57, 190, 211, 380, 399, 1000}'::int[] AS sources, '{-1, 0, 21, 189, 210, 398, 1000}'::int[] AS targets),
expected AS MATERIALIZED (SELECT s.* FROM ask, searched s WHERE source = ANY (sources) AND target = ANY (targets)),
matrix AS MATERIALIZED (SELECT a.* FROM ask, apart a WHERE source = ANY (sources) AND target = ANY (targets))
SELECT count(*),
       (SELECT count(*) FROM matrix m FULL JOIN expected e USING (source, target) WHERE m.distance IS DISTINCT FROM e.distance),
       count(*) FILTER (WHERE distance IS DISTINCT FROM (SELECT distance FROM apart a WHERE (a.source, a.target) = (e.source, e.target))),
       count(*) FILTER (WHERE distance IS DISTINCT FROM (SELECT coalesce(sum(weight), 0) FROM incgraph.route('city', source, target)))
FROM expected e
$$;
SELECT * FROM compare();

-- More sources than targets, and a bound
SELECT * FROM apart WHERE source IN (0, 1, 20, 399) AND target IN (0, 21) AND distance < 100 ORDER BY 1, 2;

-- Reweights, deletes, a new junction and an edge between far places
UPDATE street SET cost = cost * 5, back = 0 WHERE id % 40 = 3;
DELETE FROM street WHERE id % 50 = 7;
INSERT INTO street VALUES (-1, 19, -1, 4, 4), (-2, -1, 380, 4, -1), (-3, 57, 398, 1, 1);
SELECT * FROM compare();

-- What if these roads close? Then the same with an edge for which the index has no arc.
BEGIN;
DELETE FROM street WHERE id IN (SELECT edge FROM incgraph.route('city', 0, 399));
SELECT * FROM compare();
INSERT INTO street VALUES (-4, -2, 211, 1, 1), (-5, 0, 210, 1, 1);
SELECT * FROM compare();
ROLLBACK;
SELECT * FROM compare();

-- A cursor keeps its version while the index moves on.
CREATE TABLE before AS SELECT * FROM searched WHERE source IN (0, 399);
BEGIN;
DECLARE pairs CURSOR FOR
SELECT (SELECT distance FROM apart a WHERE (a.source, a.target) = (b.source, b.target)) = distance AS same
FROM (SELECT * FROM before ORDER BY target DESC LIMIT 4) b;
FETCH 2 FROM pairs;
UPDATE street SET cost = cost + 1;
FETCH ALL FROM pairs;
COMMIT;
SELECT * FROM compare();

-- It goes with the last view that wants it, and is built again after a load.
SELECT FROM incgraph.create_view('apart', 'city', 'sssp', '{"all_pairs": true, "strategy": "flat"}', replace => true);
SELECT FROM incgraph.sync('city');
SELECT routing_index FROM incgraph.graphs WHERE graph = 'city'::regclass;
SELECT FROM incgraph.create_view('apart', 'city', 'sssp', '{"all_pairs": true, "strategy": "layered"}', replace => true);
SELECT FROM incgraph.sync('city');
SELECT routing_index FROM incgraph.graphs WHERE graph = 'city'::regclass;
SELECT incgraph.reload('city');
SELECT * FROM compare();
SELECT routing_index FROM incgraph.graphs WHERE graph = 'city'::regclass;

-- A graph that does not suit is still answered.
CREATE TABLE follows AS
SELECT v AS source, abs(hashint4(v * 20 + i)) % 6000 AS target FROM generate_series(0, 5999) v, generate_series(1, 8) i;
SELECT incgraph.create_graph('social', 'follows');
SELECT incgraph.create_view('degrees', 'social', 'sssp', '{"all_pairs": true, "strategy": "layered"}');
SELECT distance FROM degrees WHERE source = 1 AND target = 2;
SELECT routing_index FROM incgraph.graphs WHERE graph = 'social'::regclass;

SET client_min_messages = warning;
DROP FUNCTION compare;
DROP TABLE street, follows, before CASCADE;
