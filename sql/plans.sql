-- Look-ups, joins and top-n do not form every row.
SET client_min_messages = warning;
CREATE TABLE edge AS SELECT v AS source, v + 1 AS target FROM generate_series(1, 4999) v;
SELECT incgraph.create_graph('g', 'edge');
SELECT incgraph.create_view('hops', 'g', 'bfs', '{"source": 1}'), incgraph.create_view('near', 'g', 'knn', '{"k": 2}');
CREATE TABLE customer AS SELECT v::bigint * 2000 AS home FROM generate_series(1, 3) v UNION ALL SELECT NULL;
ANALYZE customer, hops;
SELECT incgraph.sync('g') > 0 AS synced;

CREATE FUNCTION pg_temp.plan(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    line text;
BEGIN
    FOR line IN EXECUTE 'EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off, BUFFERS off) ' || query LOOP
        RETURN NEXT regexp_replace(regexp_replace(line, 'Version: \d+', 'Version: N'), '\.\d\d ', ' ');
    END LOOP;
END $$;

SELECT pg_temp.plan('SELECT * FROM hops WHERE vertex = 7::int2');
SELECT pg_temp.plan('SELECT * FROM hops WHERE vertex IN (7, 8, 7, 5000000000) AND depth > 6');
SELECT pg_temp.plan('SELECT * FROM customer LEFT JOIN hops ON vertex = home');
SELECT pg_temp.plan('SELECT * FROM hops ORDER BY depth DESC LIMIT 2');
SELECT pg_temp.plan('SELECT * FROM near WHERE 7 = vertex');
BEGIN;
DELETE FROM edge WHERE source = 3;
SELECT pg_temp.plan('SELECT * FROM hops');
ROLLBACK;

SELECT * FROM customer LEFT JOIN hops ON vertex = home ORDER BY 1;
SELECT hops FROM hops ORDER BY depth DESC LIMIT 2;
SELECT home, (SELECT max(neighbor) FROM near WHERE vertex = home) FROM customer ORDER BY 1;
SET plan_cache_mode = force_generic_plan;
PREPARE some_of(int[]) AS SELECT count(*) FROM hops WHERE vertex = ANY ($1);
EXECUTE some_of('{1,2,NULL,2,0}');
EXECUTE some_of(NULL);

-- The planner has the true count.
DO $$
DECLARE
    plan json;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT json) TABLE hops' INTO plan;
    ASSERT plan -> 0 -> 'Plan' ->> 'Plan Rows' = '5000';
END $$;

-- Beside a parallel scan
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
SELECT count(*), sum(incgraph.value('hops', source)) FROM edge JOIN hops ON vertex = target;

-- BRIN asks the planner's hook for statistics without saying of which relation.
CREATE INDEX ON edge USING brin (source);
SELECT count(*) FROM edge WHERE source < 5;

DROP TABLE edge, customer CASCADE;
