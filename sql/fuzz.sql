-- Seeded odd input to everything that parses text. A call may succeed or be refused, but not with an internal error.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned
\set VERBOSITY terse
CREATE SCHEMA fuzz;
SET search_path = fuzz;
CREATE TYPE pair AS (x int, y text);
CREATE TABLE edge (source int, target int, weight float8, label text, "odd ""name" int[], duo pair);
INSERT INTO edge VALUES (1, 2, 1, 'a', '{1}', '(1,a)'), (2, NULL, 'NaN', '', NULL, NULL);
SELECT incgraph.create_graph('g', 'edge', weight => '1'), incgraph.create_graph('h', 'edge', 'duo', 'duo');
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 1}'), incgraph.create_view('pairs', 'h', 'bfs', '{"source": "(1,a)"}');

CREATE FUNCTION one_of(VARIADIC choices text[]) RETURNS text RETURN choices[1 + floor(random() * cardinality(choices))];

CREATE FUNCTION expression(depth int) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    IF depth = 0 OR random() < 0.3 THEN
        RETURN one_of(one_of('source', 'weight', 'label', '"odd ""name"', 'duo', 'edge', '1', 'NULL', 'true'),
                      one_of('odd "name', 'edge.*', '*', 'ctid', 'fuzz.edge.source', '-0.0', '1e999', $t$''$t$, $t$'%s\'$t$, '$1', 'DEFAULT',
                             '', 'current_user', 'é', ';', '--', '/*', '"', 'ALL', 'DISTINCT 1', 'a.b.c.d.e', 'count(*)', '()'));
    END IF;
    RETURN format(one_of('%s + %s', '(%s)', '%s = %s', '(%s).*', '(%s).x', '(%s)[%s]', 'ROW(%s, %s)', 'ARRAY[%s]', '(%s)::text',
                         '(%s)::int', '(%s)::pair', '(%s)::record', '(%s)::cstring', '%s COLLATE "C"', '%s IS NULL', '%s, %s',
                         '(SELECT %s)', '%s IN (%s)', '%s = ANY (%s)', 'CASE WHEN %s THEN %s END', 'coalesce(%s, %s)',
                         'abs(%s)', 'unnest(%s)', 'sum(%s) OVER ()', 'GROUPING(%s)', '%s FROM %s', '%s AS x', '%s WHERE %s',
                         '%s UNION SELECT %s', '%s INTO x', '%s FOR UPDATE', '%s) OR (%s', 'num_nulls(VARIADIC %s)', '%s %s'),
                  expression(depth - 1), expression(depth - 1));
END $$;

CREATE FUNCTION word() RETURNS text
RETURN (SELECT string_agg(one_of('v', 'V', '.', '"', '""', ' ', '%s', '''', '\', 'é', ';', '$$', 'fuzz.', 'pg_temp.', 'select', 'edge',
                                 'sssp', '(1,a)', '1', E'\n', repeat('ü', 40)), '')
        FROM generate_series(1, 1 + floor(random() * 3)::int));

CREATE FUNCTION json_text(depth int) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    IF depth = 0 OR random() < 0.8 THEN
        RETURN one_of('1', '2', '0', '-1', '0.5', '1e400', '1e-400', '2147483648', 'null', 'true', '"in"', '"LAYERED"', '"hdrf"',
                      '[]', '{}', to_json(word())::text);
    END IF;
    RETURN format(one_of('[%s]', '[%s, %s]', '{"source": %s}'), json_text(depth - 1), json_text(depth - 1));
END $$;

CREATE TABLE known AS SELECT name, jsonb_object_keys(options) AS key FROM incgraph.algorithms;
CREATE FUNCTION options(algorithm text) RETURNS text
RETURN (SELECT '{' || coalesce(string_agg(format('%s: %s', to_json(CASE WHEN random() < 0.05 THEN word() ELSE key END), json_text(2)), ', '), '') || '}'
        FROM known WHERE name = algorithm AND random() < 0.4);

-- A rule that is accepted is known again when it is stated again, and its script makes the same rule.
CREATE FUNCTION restated(argument text) RETURNS regclass LANGUAGE plpgsql AS $$
DECLARE
    query text;
    script text;
BEGIN
    EXECUTE format('SELECT incgraph.create_graph(''v'', ''edge'', %s)', argument);
    BEGIN
        query := pg_get_viewdef('v'::text::regclass);
        script := incgraph.definition('v'::text);
        EXECUTE format('SELECT incgraph.add_edges(''v'', ''edge'', %s)', argument);
        EXECUTE script;
        ASSERT pg_get_viewdef('v'::text::regclass) = query;
    EXCEPTION WHEN others OR assert_failure THEN
        RAISE internal_error USING MESSAGE = SQLERRM;
    END;
    RETURN 'v'::text;
END $$;

CREATE FUNCTION some_call() RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    algorithm text := (SELECT name FROM known ORDER BY random() LIMIT 1);
BEGIN
    RETURN one_of(
        format('neighbors(incgraph.create_graph(''v'', ''edge'', %s => %L), ''1'')',
               one_of('source', 'target', 'weight', 'reverse_weight', 'filter'), expression(3)),
        format('neighbors(incgraph.create_graph(''v'', ''edge'', %1$L, %1$L), ''1'')', expression(2)),
        format('drop_graph(restated(%L))', format('%s => %L', one_of('source', 'weight', 'id', 'filter'), expression(3))),
        format('add_edges(%L, ''edge'', %s => %L)', one_of('g', 'h'), one_of('source', 'id', 'filter'), expression(2)),
        format('drop_graph(incgraph.create_graph(%L, ''edge'', weight => ''1''))', word()),
        format('verify(incgraph.create_view(%L, ''g'', %L, stored => true))', word(), one_of('components', word())),
        format('verify(incgraph.create_view(''v'', %L, %L, %L))', one_of('g', 'h'), algorithm, options(algorithm)),
        format('alter_view(%L, %L)', one_of('dist', 'pairs'), one_of(options('sssp'), json_text(2))),
        format('watch(%L, %L, %L)', one_of('dist', 'pairs'), word(), json_text(2)),
        format('neighbors(%L, %L, 1, %L)', one_of('g', 'h'), word(), one_of('out', word())));
END $$;

CREATE FUNCTION outcome(call text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE 'SELECT incgraph.' || call;
    RAISE SQLSTATE 'P0999';
EXCEPTION
    WHEN SQLSTATE 'P0999' THEN RETURN 'accepted';
    WHEN internal_error THEN RETURN call || ': ' || SQLERRM;
    WHEN others THEN RETURN 'refused';
END $$;

SET client_min_messages = error;
\set seed 1
\set calls 4000
\getenv seed SEED
\getenv calls FUZZ_CALLS
SELECT setseed(1.0 / :seed);
SELECT DISTINCT outcome(some_call()) FROM generate_series(1, :calls) ORDER BY 1;
SELECT count(*) FROM edge;
DROP SCHEMA fuzz CASCADE;
