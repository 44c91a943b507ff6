-- Every algorithm, live and stored, on a graph small enough to work out by hand and then at random.
SET client_min_messages = warning;
SET incgraph.max_private_edges = 0;
CREATE TABLE edge (id serial PRIMARY KEY, source int, target int, weight float8);
INSERT INTO edge (source, target, weight) VALUES (1, 2, 1), (2, 3, 2), (3, 1, 4), (3, 4, 8), (6, 5, 1);
SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
SELECT count(incgraph.create_view(name || suffix, 'g', name, CASE
           WHEN name LIKE '%partition' THEN '{"parts": 2}'::jsonb
           WHEN name = 'knn' THEN '{"k": 2}'
           WHEN name IN ('sssp', 'bfs', 'sswp', 'php') THEN '{"source": 1}'
           ELSE '{}' END, stored => suffix <> ''))
FROM incgraph.algorithms, unnest('{"",_stored}'::text[]) suffix;

SELECT vertex, distance, depth, width FROM sssp JOIN bfs USING (vertex) JOIN sswp USING (vertex) ORDER BY 1;
SELECT vertex, component, round(rank::numeric, 2) AS rank, round(proximity::numeric, 2) AS proximity, triangles,
       round(clustering::numeric, 2) AS clustering, members
FROM components JOIN pagerank USING (vertex) JOIN php USING (vertex) JOIN triangles USING (vertex)
    JOIN cliques USING (vertex) ORDER BY 1;
SELECT * FROM knn WHERE vertex = 2;
SELECT count(DISTINCT color) AS colors FROM coloring;
SELECT parts, imbalance <= 0.34 AS balanced, cut_edges IS NULL AS no_cut, replication_factor IS NULL AS no_copies
FROM unnest('{vertex_partition,edge_partition}'::regclass[]) v, incgraph.partition_quality(v);

-- A checker that finds nothing wrong in a random history ...
CREATE TABLE fault (view regclass, wrong bigint);
SELECT setseed(0.5);
DO $$
BEGIN
    FOR turn IN 1..25 LOOP
        INSERT INTO edge (source, target, weight)
        SELECT turn + random() * 25, turn + random() * 25, round(random() * 3) FROM generate_series(1, 12);
        DELETE FROM edge WHERE random() < 0.06 OR source < turn - 3;
        UPDATE edge SET weight = random() WHERE random() < 0.05;
        INSERT INTO edge (source, target, weight) VALUES (1, turn + 5, 1);
        COMMIT;
        INSERT INTO fault SELECT view, incgraph.verify(view) FROM incgraph.views;
    END LOOP;
END $$;
SELECT count(*) AS checks, sum(wrong) AS wrong FROM fault;
SELECT loads FROM incgraph.graphs;

-- ... and that does find rows which were tampered with, until a reload mends them.
SET session_replication_role = replica;
UPDATE sssp_stored SET distance = 99 WHERE vertex = 1;
DELETE FROM components_stored WHERE vertex = 1;
INSERT INTO triangles_stored VALUES (-1, 0, 0);
UPDATE coloring_stored SET color = 0;
RESET session_replication_role;
SELECT view FROM incgraph.views WHERE incgraph.verify(view) > 0 ORDER BY view::text;
SELECT incgraph.reload('g');
SELECT view FROM incgraph.views WHERE incgraph.verify(view) > 0;

DROP TABLE edge, fault CASCADE;
