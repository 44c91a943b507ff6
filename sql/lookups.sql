-- Look-ups by component and by parent, ranges and orders give what a scan gives, and read less.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned

-- Each template is run on the view, and on a subquery that hides the view from the conditions.
CREATE PROCEDURE compare(view text, template text, VARIADIC arguments text[]) LANGUAGE plpgsql AS $$
DECLARE
    found text;
    expected text;
BEGIN
    EXECUTE format(template, VARIADIC quote_ident(view) || arguments) INTO found;
    EXECUTE format(template, VARIADIC format('(TABLE %I OFFSET 0)', view) || arguments) INTO expected;
    ASSERT found IS NOT DISTINCT FROM expected,
        format(template, VARIADIC view || arguments) || format(': %s, not %s', found, expected);
END $$;
CREATE PROCEDURE compare_where(view text, condition text) LANGUAGE sql AS $$
    CALL compare(view, 'SELECT array_agg(v::text ORDER BY v::text) FROM %s v WHERE %s', condition)
$$;
CREATE PROCEDURE compare_column(view text, name text, is_number boolean) LANGUAGE plpgsql AS $$
DECLARE
    a text;
    b text;
BEGIN
    EXECUTE format('SELECT quote_nullable(min(x)), quote_nullable(max(x)) FROM
                    (SELECT %I x FROM %I ORDER BY md5(vertex::text || $1) LIMIT 2) two', name, view)
        INTO a, b USING random();
    CALL compare_where(view, format('%I = %s', name, a));
    CALL compare_where(view, format('%I IN (%s, NULL, %s, %2$s)', name, a, b));
    CALL compare(view, 'SELECT count(*) FROM %1$s x, LATERAL (SELECT FROM %1$s y WHERE y.%2$I = x.%2$I OFFSET 0) z
                        WHERE x.vertex < ''v2''', name);
    IF NOT is_number THEN RETURN; END IF;
    CALL compare_where(view, format('%I > %s AND %s >= %1$I', name, a, b));
    CALL compare(view, 'SELECT array(SELECT %2$I FROM %1$s v WHERE %2$I < %3$s ORDER BY 1 DESC LIMIT 5)
                            || array(SELECT %2$I FROM %1$s v ORDER BY 1)', name, b);
END $$;
CREATE PROCEDURE compare_all() LANGUAGE plpgsql AS $$
DECLARE
    c record;
BEGIN
    FOR c IN SELECT view::text, attname, atttypid <> 'text'::regtype AS is_number
             FROM incgraph.views JOIN pg_attribute ON attrelid = view AND attnum > 1 LOOP
        CALL compare_column(c.view, c.attname, c.is_number);
    END LOOP;
    ASSERT (SELECT sum(incgraph.verify(view)) FROM incgraph.views) = 0;
END $$;

CREATE TABLE edge (source text, target text, weight float8);
CREATE FUNCTION any_key() RETURNS text LANGUAGE sql AS $$ SELECT 'v' || (random() * 90)::int $$;
CREATE PROCEDURE change_some() LANGUAGE sql AS $$
    DELETE FROM edge WHERE random() < 0.08;
    INSERT INTO edge SELECT any_key(), any_key(), (random() * 4)::int FROM generate_series(1, 6);
$$;
SELECT FROM setseed(0.5);
INSERT INTO edge SELECT any_key(), any_key(), v % 4 FROM generate_series(1, 80) v;
SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
SELECT count(incgraph.create_view(name, 'g', algorithm, options::jsonb)) FROM (VALUES
    ('cc', 'components', '{"with_size": true}'), ('ring', 'components', '{"label": "stable", "with_size": true}'),
    ('dist', 'sssp', '{"source": ["v1", "v2", "v3", "v4"], "with_origin": true}'), ('hops', 'bfs', '{"source": ["v5", "v6"], "direction": "in"}'),
    ('wide', 'sswp', '{"source": ["v1", "v7"]}'), ('rank', 'pagerank', '{}'), ('tri', 'triangles', '{}'),
    ('scc', 'strong_components', '{"with_size": true}'), ('topo', 'topological', '{}')) v (name, algorithm, options);

-- Published rows, repaired ones and those of a copy; then private ones
DO $$
BEGIN
    FOR round IN 1..3 LOOP
        CALL compare_all();
        FOR step IN 1..2 LOOP
            CALL change_some();
            CALL compare_all();
        END LOOP;
        COMMIT;
    END LOOP;
END $$;
BEGIN;
TRUNCATE edge;
INSERT INTO edge SELECT any_key(), any_key(), v % 4 FROM generate_series(1, 80) v;
CALL compare_all();
ROLLBACK;

-- NULL, NaN, infinities and other types
DO $$
DECLARE
    operator text;
    value text;
BEGIN
    FOREACH operator IN ARRAY '{<,<=,=,>=,>}'::text[] LOOP
        FOREACH value IN ARRAY ARRAY['''NaN''', '''Infinity''', '''-Infinity''::float4', '''-0''', '2', '(SELECT NULL::float8)', '1.5::float4'] LOOP
            CALL compare_where('wide', format('width %s %s', operator, value));
        END LOOP;
        FOREACH value IN ARRAY ARRAY['2::int2', '2.5', '9223372036854775807', '(-9223372036854775807 - 1)', 'ANY (''{}''::int8[])', 'ANY (''{1,3}''::int2[])'] LOOP
            CALL compare_where('hops', format('depth %s %s', operator, value));
            CALL compare_where('ring', format('component %s %s', operator, value));
        END LOOP;
    END LOOP;
    CALL compare_where('dist', 'parent IS NULL');
    CALL compare_where('dist', 'parent = (SELECT NULL::text) OR parent = ''nobody''');
    CALL compare_where('cc', 'component = ''v1''::varchar COLLATE "C"');
END $$;
SELECT incgraph.alter_view('cc', '{"with_size": false}');
SELECT incgraph.alter_view('cc', '{"label": "stable"}');
SELECT incgraph.create_view('odd', 'g', 'components', '{"label": "largest"}');
DROP TABLE edge CASCADE;

-- A chain of 70,000 vertices, which takes two directories of pages, and 300 chains of four
CREATE TABLE edge AS SELECT v AS source, v + 1 AS target FROM generate_series(1, 69999) v
    UNION ALL SELECT -v - 1, -v FROM generate_series(1, 1200) v WHERE v % 4 <> 0;
SELECT incgraph.create_graph('g', 'edge');
SELECT count(incgraph.create_view(name, 'g', algorithm, options::jsonb)) FROM (VALUES
    ('cc', 'components', '{"with_size": true}'), ('ring', 'components', '{"label": "stable"}'),
    ('hops', 'bfs', '{"source": 1}')) v (name, algorithm, options);
CREATE TABLE wanted AS SELECT -4 * v::bigint AS label FROM generate_series(1, 20) v;
ANALYZE wanted;
SELECT incgraph.sync('g') > 0;

-- The first reader of a page leaves its bounds, so this tells of the second run.
CREATE FUNCTION cost(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE query;
    EXECUTE 'EXPLAIN (ANALYZE, FORMAT json) ' || query INTO plan;
    RETURN QUERY SELECT format('%s: %s rows, %s examined', scan ->> 'Access', (scan -> 'Actual Rows')::numeric::int,
                               CASE WHEN (scan -> 'Rows Examined')::int < 2000 THEN 'few' ELSE 'many' END)
                 FROM jsonb_path_query(plan, 'strict $.** ? (exists (@."Rows Examined"))') scan;
END $$;
CREATE VIEW costs AS SELECT query, cost(query) FROM (VALUES
    ('SELECT * FROM cc WHERE component = -8'),
    ('SELECT * FROM cc WHERE component = 1'),
    ('SELECT * FROM cc WHERE component = 2'),
    ('SELECT * FROM cc WHERE component IN (-8, -12)'),
    ('SELECT * FROM wanted JOIN cc ON component = label'),
    ('SELECT * FROM ring a JOIN ring b USING (component) WHERE a.vertex = -5'),
    ('SELECT * FROM cc ORDER BY size DESC LIMIT 3'),
    ('SELECT * FROM cc WHERE size BETWEEN 5 AND 100'),
    ('SELECT * FROM hops WHERE parent = 66000'),
    ('SELECT * FROM hops WHERE depth BETWEEN 65530 AND 65540'),
    ('SELECT * FROM hops ORDER BY depth DESC LIMIT 3'),
    ('SELECT min(depth) FROM hops')) v (query);
TABLE costs;
BEGIN;
INSERT INTO edge VALUES (-5, -9), (66000, 80000), (70000, 80001);
DELETE FROM edge WHERE target = -10;
TABLE costs;
SELECT * FROM hops ORDER BY depth DESC LIMIT 2;
SELECT vertex, size FROM cc WHERE component = -10 ORDER BY 1;
COMMIT;
SELECT * FROM hops ORDER BY depth DESC LIMIT 2;

-- More searches than a scan is worth give way to an index.
SELECT count(*) FROM generate_series(1, 5000) v, LATERAL (SELECT FROM hops WHERE parent = v OFFSET 0) child;
SELECT count(*) FROM cc WHERE size < 100;

SET plan_cache_mode = force_generic_plan;
PREPARE members(int[]) AS SELECT count(*) FROM cc WHERE component = ANY ($1);
EXECUTE members('{-4,-16,NULL,-4,-3,0}');
EXECUTE members(NULL);
PREPARE deepest(bigint) AS SELECT depth FROM hops WHERE depth < $1 ORDER BY depth DESC LIMIT 1;
EXPLAIN (COSTS off) EXECUTE deepest(7);
EXECUTE deepest(7);
EXECUTE deepest(NULL);
RESET plan_cache_mode;

-- A cursor that has not begun still reads its own version, whatever is written after it.
BEGIN;
INSERT INTO edge VALUES (-17, -21);
DECLARE early CURSOR FOR SELECT count(*) FROM cc WHERE component = -24;
DELETE FROM edge WHERE source = -17 AND target = -21;
SELECT count(*) FROM cc WHERE component = -24;
FETCH early;
ROLLBACK;

-- Stable labels: one that a transaction makes up is negative until it has committed.
CREATE TABLE before AS SELECT component FROM ring WHERE vertex = 1;
SELECT incgraph.create_view('kept_ring', 'g', 'components', '{"label": "stable"}', stored => true);
BEGIN;
DELETE FROM edge WHERE source = 2;
SET LOCAL incgraph.max_private_edges = 1000000;
SELECT incgraph.value('kept_ring', 1) > 0, incgraph.value('kept_ring', 3) > 0;
SET LOCAL incgraph.max_private_edges = 0;
SELECT vertex, component = (TABLE before), component > 0 FROM ring WHERE vertex IN (1, 3) ORDER BY 1;
COMMIT;
SELECT vertex, component = (TABLE before), component > 0 FROM ring WHERE vertex IN (1, 3) ORDER BY 1;
DROP TABLE edge, wanted, before CASCADE;

-- Each of these deletes makes a repair read a hub's edges, so it gives way to a copy. That keeps the labels too.
CREATE TABLE edge AS SELECT 1 AS source, 2 AS target, v AS weight FROM generate_series(1, 1000) v
    UNION ALL SELECT 1 + (v % 3 = 0)::int, v, 0 FROM generate_series(10, 6000) v UNION ALL VALUES (-1, -2, 0);
SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
SELECT incgraph.create_view('ring', 'g', 'components', '{"label": "stable"}');
SELECT count(*) FROM ring;
UPDATE edge SET source = -3, target = -4 WHERE source = -1;
SELECT * FROM ring WHERE vertex IN (-3, 1, 2) ORDER BY 1;
BEGIN;
DELETE FROM edge WHERE target = 2;
SELECT * FROM ring WHERE vertex IN (-3, 1, 2) ORDER BY 1;
DO $$
DECLARE
    plan json;
BEGIN
    EXECUTE 'EXPLAIN (ANALYZE, FORMAT json) TABLE ring' INTO plan;
    ASSERT plan -> 0 -> 'Plan' ->> 'Rows From' = 'a copy of the shared graph';
END $$;
SELECT count(*) FROM ring WHERE component = (SELECT component FROM ring WHERE vertex = 2);
ROLLBACK;
DROP TABLE edge CASCADE;

-- In a stored view they outlast a load, and new options.
CREATE TABLE edge AS SELECT v AS source, v + 1 AS target FROM generate_series(1, 11) v WHERE v NOT IN (2, 5);
SELECT incgraph.create_graph('g', 'edge');
SELECT incgraph.create_view('ring', 'g', 'components', '{"label": "stable", "with_size": true}', stored => true);
CREATE VIEW rings AS SELECT component, size, array_agg(vertex ORDER BY vertex) FROM ring GROUP BY 1, 2 ORDER BY 1;
TABLE rings;
INSERT INTO edge VALUES (2, 12);
SELECT incgraph.sync('g') > 0;
TABLE rings;
BEGIN;
DELETE FROM edge WHERE source = 8;
SELECT incgraph.reload('g');
COMMIT;
SELECT incgraph.sync('g') > 0;
TABLE rings;
SELECT incgraph.alter_view('ring', '{"background": true}');
SELECT incgraph.verify('ring');
TABLE rings;
UPDATE ring SET size = 0;

DROP TABLE edge CASCADE;
DROP VIEW costs;
DROP ROUTINE compare, compare_where, compare_column, compare_all, any_key, change_some, cost;
