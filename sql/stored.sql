-- Stored views write only what changed, last across loads, and fail alone.
SET client_min_messages = warning;
CREATE TABLE edge AS SELECT v AS source, v + 1 AS target, 1::float8 AS weight FROM generate_series(1, 199) v;
SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
SET incgraph.max_private_edges = 0;
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}', stored => true),
       incgraph.create_view('rank', 'g', 'pagerank', '{"tolerance": 0.05}', stored => true),
       incgraph.create_view('color', 'g', 'coloring', stored => true),
       incgraph.create_view('grouped', 'g', 'communities', stored => true),
       incgraph.create_view('shard', 'g', 'vertex_partition', '{"parts": 4}', stored => true),
       incgraph.create_view('edge_shard', 'g', 'edge_partition', '{"parts": 4}', stored => true);
SELECT count(*) FROM dist;
CREATE VIEW written AS
    SELECT 'dist' AS view, vertex, xmin::text AS writer FROM dist UNION ALL SELECT 'rank', vertex, xmin::text FROM rank
    UNION ALL SELECT 'color', vertex, xmin::text FROM color UNION ALL SELECT 'grouped', vertex, xmin::text FROM grouped
    UNION ALL SELECT 'shard', vertex, xmin::text FROM shard
    UNION ALL SELECT 'edge_shard', source, xmin::text FROM edge_shard;
CREATE TABLE before AS TABLE written;
CREATE VIEW rewritten AS SELECT view, count(*) FROM (TABLE written EXCEPT TABLE before) w GROUP BY 1 ORDER BY 1;
CREATE PROCEDURE settle() LANGUAGE sql AS $$ SELECT incgraph.sync('g') $$;

CALL settle();
TABLE rewritten;
INSERT INTO edge VALUES (200, 201, 1);
CALL settle();
SELECT * FROM rewritten WHERE view IN ('dist', 'rank', 'color');

-- After many changes a fresh placement would differ, but a load resumes from the rows.
INSERT INTO edge SELECT v, (v * 7) % 200 + 1, 500 FROM generate_series(1, 60) v;
CALL settle();
TRUNCATE before;
INSERT INTO before TABLE written;
SELECT incgraph.reload('g');
CALL settle();
SELECT * FROM rewritten WHERE view <> 'rank';

-- Each new vertex lowers every rank a little, and those moves add up.
DO $$
BEGIN
    FOR v IN 1000..1060 LOOP
        INSERT INTO edge (source) VALUES (v), (-v);
        COMMIT;
        ASSERT incgraph.verify('rank') = 0;
    END LOOP;
END $$;

\set VERBOSITY terse
DELETE FROM dist;
TRUNCATE dist;

ALTER TABLE dist ADD CHECK (distance < 5000);
INSERT INTO edge VALUES (1, 300, 9000);
CALL settle();
SELECT view, state, error FROM incgraph.views WHERE state <> 'ready';
SELECT incgraph.verify('dist') AS dist, incgraph.verify('color') AS color;
ALTER TABLE dist DROP CONSTRAINT dist_distance_check;
CALL settle();
SELECT distance FROM dist WHERE vertex = 300;

SELECT incgraph.alter_view('shard', '{"parts": 2}');
SELECT count(DISTINCT part) FROM shard;

-- There and back again rewrites the rows behind the worker's back.
INSERT INTO edge SELECT v, (v * 11) % 200 + 1, 1 FROM generate_series(1, 150) v;
CALL settle();
SELECT incgraph.alter_view('edge_shard', '{"parts": 3}'), incgraph.alter_view('edge_shard', '{"parts": 4}');
CALL settle();
SELECT round((SELECT count(DISTINCT (v, part))::numeric / count(DISTINCT v) FROM edge_shard, unnest(ARRAY[source, target]) v), 6)
       = round(replication_factor::numeric, 6) AS table_is_the_workers
FROM incgraph.partition_quality('edge_shard');

SELECT incgraph.watch('dist', 'news', '[3]'), incgraph.watch('dist', 'news'), incgraph.watch('dist', 'it''s');
SELECT channels FROM incgraph.views WHERE view = 'dist'::regclass;
SELECT incgraph.unwatch('dist', 'news');

-- Stored rows cannot show a transaction's own changes, and sync says so.
BEGIN;
DELETE FROM edge WHERE source = 1;
CALL settle();
ROLLBACK;

DROP TABLE edge, before CASCADE;
DROP PROCEDURE settle;
