-- Edge ids, the routes that show them, and the origins of paths.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned
\pset null -
CREATE TABLE edge (id bigint, source int, target int, weight float8, back float8);
INSERT INTO edge VALUES (10, 1, 2, 1, -1), (11, 1, 2, 2, 2), (12, 2, 1, 0.5, -1), (NULL, 2, 3, 1, -1),
                        (-9223372036854775808, 4, 3, -1, 2), (9223372036854775807, 4, 5, 0, 0), (0, 5, 6, 1, -1), (7, 9, NULL, 1, 1);
SELECT incgraph.create_graph('g', 'edge', weight => 'weight', reverse_weight => 'back', id => 'id'),
       incgraph.create_graph('either_way', 'edge', weight => 'weight', directed => false, filter => 'weight >= 0', id => 'id % 1000 + 1'),
       incgraph.create_graph('nameless', 'edge', weight => 'weight', reverse_weight => 'back');
SELECT incgraph.create_view('outward', 'g', 'sssp', '{"source": [1, 5]}'),
       incgraph.create_view('inward', 'g', 'sssp', '{"source": [1, 5], "direction": "in", "with_origin": true}'),
       incgraph.create_view('hops', 'g', 'bfs', '{"source": 1}');
SET incgraph.max_private_edges = 0;

-- The lightest of parallel edges, in the right direction, under any id
SELECT * FROM incgraph.route('g', 1, 6);
SELECT * FROM incgraph.route('g', '2', '1');
SELECT * FROM incgraph.route('either_way', 1, 2);
SELECT * FROM incgraph.route('nameless', 1, 3);
SELECT * FROM incgraph.route('g', 9, 9);
SELECT count(*) FROM (VALUES (6, 1), (1, 99), (99, 99), (NULL, 1), (1, NULL)) ends (a, b), incgraph.route('g', a, b);

-- A view's route goes in the direction of travel
SELECT * FROM incgraph.route('outward', 3);
SELECT * FROM incgraph.route('inward', '3');
SELECT * FROM incgraph.route('outward', 5);
SELECT count(*) FROM unnest(ARRAY[9, 99, NULL]) v, incgraph.route('outward', v);
SELECT * FROM incgraph.route('hops', 3);
SELECT * FROM incgraph.route('g', 3);
SELECT * FROM incgraph.route('outward', 1, 3);

-- The origin is a last column, in stored views too, and an option cannot add or remove it later
SELECT incgraph.create_view('nearest', 'g', 'bfs', '{"source": [1, 5], "with_origin": true}', stored => true),
       incgraph.create_view('widest', 'g', 'sswp', '{"source": [1, 5], "with_origin": true}');
SELECT * FROM nearest ORDER BY vertex;
SELECT vertex, origin, pg_typeof(origin) FROM inward ORDER BY vertex;
SELECT incgraph.alter_view('outward', '{"with_origin": true}');
SELECT incgraph.create_view('ranks', 'g', 'pagerank', '{"with_origin": true}');

-- Among equals the least id is taken, and NULL last
BEGIN;
INSERT INTO edge VALUES (21, 2, 3, 1), (20, 2, 3, 1), (20, 2, 3, 1);
SELECT edge FROM incgraph.route('g', 2, 3) LIMIT 1;
SAVEPOINT before;
DELETE FROM edge WHERE id = 20;
SELECT edge FROM incgraph.route('outward', 3) WHERE vertex = 2;
ROLLBACK TO before;
SELECT edge FROM incgraph.route('outward', 3) WHERE vertex = 2;
COMMIT;
SELECT edge FROM incgraph.route('g', 2, 3) LIMIT 1;

-- A new id is no work for views
UPDATE edge SET id = 30 WHERE id = 10;
SELECT edge FROM incgraph.route('outward', 2) LIMIT 1;
SELECT changes, activations, changed_rows FROM incgraph.batches WHERE view = 'outward'::regclass ORDER BY version DESC LIMIT 1;

-- Random changes, of which some are rolled back. Every step is a row's, and the lightest.
CREATE FUNCTION any_key() RETURNS int RETURN (random() * 8)::int;
CREATE FUNCTION any_id() RETURNS bigint RETURN nullif((random() * 9)::int, 0);
CREATE VIEW arc AS SELECT id, source, target, weight FROM edge WHERE weight >= 0 UNION ALL SELECT id, target, source, back FROM edge WHERE back >= 0;
CREATE PROCEDURE check_routes() LANGUAGE plpgsql AS $$
BEGIN
    ASSERT NOT EXISTS (
        WITH found AS (SELECT 'out' AS kind, d.vertex AS goal, d.distance AS total, r.* FROM outward d, incgraph.route('outward', d.vertex) r
                       UNION ALL SELECT 'in', d.vertex, d.distance, r.* FROM inward d, incgraph.route('inward', d.vertex) r
                       UNION ALL SELECT 'search', v, (SELECT max(distance) FROM incgraph.shortest_path('g', 2, v)), r.*
                                 FROM generate_series(0, 8) v, incgraph.route('g', 2, v) r)
        SELECT FROM (SELECT *, lead(vertex) OVER (PARTITION BY kind, goal ORDER BY step) AS next FROM found) hop
        LEFT JOIN LATERAL (SELECT * FROM arc WHERE (source, target) = (vertex, next) ORDER BY weight, id LIMIT 1) best ON true
        WHERE (edge, hop.weight) IS DISTINCT FROM (best.id, best.weight) OR (next IS NULL AND distance <> total));
    ASSERT NOT EXISTS (SELECT FROM outward WHERE NOT EXISTS (SELECT FROM incgraph.route('outward', vertex)));
    ASSERT NOT EXISTS (SELECT FROM widest WHERE origin IS DISTINCT FROM (SELECT p.vertex FROM incgraph.path('widest', widest.vertex) p WHERE step = 0));
    ASSERT (SELECT sum(incgraph.verify(view)) FROM incgraph.views WHERE NOT stored) = 0;
END $$;
SELECT FROM setseed(0.5);
DO $$
BEGIN
    FOR round IN 1..40 LOOP
        BEGIN
            INSERT INTO edge SELECT any_id(), any_key(), any_key(), any_key() % 3, any_key() % 4 - 2 FROM generate_series(1, 3);
            UPDATE edge SET id = any_id() WHERE random() < 0.2;
            DELETE FROM edge WHERE random() < 0.12;
            CALL check_routes();
            IF random() < 0.3 THEN RAISE division_by_zero; END IF;
        EXCEPTION WHEN division_by_zero THEN
            CALL check_routes();
        END;
        IF round % 2 = 0 THEN COMMIT; CALL check_routes(); END IF;
    END LOOP;
END $$;
SELECT loads, incgraph.verify('nearest') FROM incgraph.graphs WHERE graph = 'g'::regclass;

-- A private graph has the ids too
RESET incgraph.max_private_edges;
BEGIN;
TRUNCATE edge;
INSERT INTO edge VALUES (41, 1, 2, 1), (42, 2, 3, 1), (43, 1, 3, 5);
SELECT array_agg(edge) FROM incgraph.route('g', 1, 3) UNION ALL SELECT array_agg(edge) FROM incgraph.route('outward', 3);
COMMIT;

-- A stored row is written when only its origin changes
INSERT INTO edge VALUES (44, 3, 4, 1), (45, 4, 6, 1);
SELECT FROM incgraph.sync('g');
SELECT * FROM nearest WHERE vertex = 6;
UPDATE edge SET source = 5 WHERE id = 43;
SELECT FROM incgraph.sync('g');
SELECT * FROM nearest WHERE vertex = 6;
UPDATE edge SET source = 1 WHERE id = 43;

-- A background view does not show the transaction's changes, but its routes name no edge that has gone
SELECT incgraph.create_view('behind', 'g', 'sssp', '{"source": 1, "background": true}');
SELECT array_agg(edge) FROM incgraph.route('behind', 3);
BEGIN;
DELETE FROM edge WHERE id = 42;
SELECT array_agg(edge) FROM incgraph.route('behind', 3);
TRUNCATE edge;
SELECT count(*) FROM generate_series(1, 3) v, incgraph.route('behind', v);
ROLLBACK;

-- Other keys
CREATE TABLE link (id smallint, source uuid, target uuid);
INSERT INTO link VALUES (-5, md5('a')::uuid, md5('b')::uuid);
SELECT incgraph.create_graph('links', 'link', id => 'id');
SELECT incgraph.create_view('linked', 'links', 'sssp', jsonb_build_object('source', md5('a')), stored => true);
SELECT * FROM incgraph.route('links', md5('a')::uuid, md5('b')::uuid) UNION SELECT * FROM incgraph.route('linked', md5('b')::uuid) ORDER BY 1;

-- It takes SELECT on the graph or view that is named
CREATE ROLE regress_driver;
GRANT SELECT ON outward, nameless TO regress_driver;
SET ROLE regress_driver;
SELECT count(*) FROM incgraph.route('outward', 3) a, incgraph.route('nameless', 1, 1) b;
SELECT * FROM incgraph.route('inward', 3);
SELECT * FROM incgraph.route('g', 1, 3);
RESET ROLE;

DROP TABLE edge, link CASCADE;
DROP ROUTINE check_routes, any_key, any_id;
DROP ROLE regress_driver;
