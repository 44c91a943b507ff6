SET client_min_messages = warning;
CREATE EXTENSION incgraph_example CASCADE;
SET incgraph.max_private_edges = 0;

CREATE TABLE link (source int, target int, works float8);
INSERT INTO link VALUES (1, 2, 0.5), (2, 3, 0.5), (1, 3, 0.125);
SELECT incgraph.create_graph('net', 'link', weight => 'works');
SELECT name, options, columns FROM incgraph.algorithms WHERE name IN ('reliability', 'katz') ORDER BY 1;

SELECT incgraph.create_view('reach', 'net', 'Reliability', '{"source": 1}');
SELECT * FROM incgraph.path('reach', 3);
DELETE FROM link WHERE source = 2;
SELECT * FROM reach ORDER BY vertex;
SELECT incgraph.create_view('any_two', 'net', 'reliability', '{"all_pairs": true}');
SELECT * FROM any_two WHERE target = 3 ORDER BY value DESC;
DROP FOREIGN TABLE any_two;

SELECT incgraph.create_view('central', 'net', 'public.katz', '{"alpha": 0.5, "weighted": false}');
SELECT vertex, round(value::numeric, 3) FROM central ORDER BY 1;

-- A sum that stops converging fails its own view, which returns when the cause is gone.
\set VERBOSITY sqlstate
INSERT INTO link SELECT a, b, 1 FROM generate_series(11, 14) a, generate_series(11, 14) b;
SELECT * FROM central;
SELECT view, state, error IS NOT NULL AS has_error FROM incgraph.views ORDER BY 1;
DELETE FROM link WHERE source > 10;
SELECT count(*) FROM central;

-- Only functions of the right kind are taken, and a view depends on its function.
SELECT incgraph.create_view('v', 'net', 'bthandler');
SELECT incgraph.create_view('v', 'net', 'katz', '{"alpha": 2}');
DROP EXTENSION incgraph_example;
ALTER FUNCTION katz RENAME TO walks;
SELECT view, algorithm FROM incgraph.views ORDER BY 1;

-- Every strategy, on clusters in which layers form.
SELECT setseed(0.25);
INSERT INTO link
SELECT c * 30 + (random() * 29)::int, c * 30 + (random() * 29)::int, random()
FROM generate_series(0, 19) c, generate_series(1, 150);
INSERT INTO link SELECT c * 30, c * 30 + 31, 0.9 FROM generate_series(0, 18) c;
SELECT incgraph.alter_view('central', '{"alpha": 0.02}');
CREATE TABLE outcome (strategy text, ran text, wrong bigint);
DO $$
DECLARE
    wanted text;
    synced bigint;
BEGIN
    FOREACH wanted IN ARRAY '{layered,flat,recompute,layered}'::text[] LOOP
        PERFORM incgraph.alter_view(view, jsonb_build_object('strategy', wanted)) FROM incgraph.views;
        COMMIT;
        PERFORM incgraph.sync('net');
        UPDATE link SET works = random(), target = target + 1 WHERE random() < 0.01;
        COMMIT;
        synced := incgraph.sync('net');
        INSERT INTO outcome
        SELECT wanted, strategy, incgraph.verify(view) FROM incgraph.batches WHERE version = synced;
        COMMIT;
    END LOOP;
END $$;
SELECT * FROM outcome;

DROP EXTENSION incgraph_example CASCADE;
SELECT count(*) FROM incgraph.views;
