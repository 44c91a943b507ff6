-- Bad input gets an SQLSTATE and a hint, and leaves nothing behind.
CREATE TABLE edge (source int, target int, weight float8, label text, place point);
INSERT INTO edge VALUES (1, 2, 1, 'a', NULL);
SELECT incgraph.create_graph('g', 'edge');
SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": [1, 8, 9]}');
SELECT incgraph.create_view('cc', 'g', 'components');
CREATE TEMP TABLE passing (source int, target int);
CREATE TABLE parent (source int, target int);
CREATE TABLE child () INHERITS (parent);
CREATE TABLE guarded (source int, target int);
ALTER TABLE guarded FORCE ROW LEVEL SECURITY;

CREATE FUNCTION pg_temp.complaint(call text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    hint text;
BEGIN
    EXECUTE 'SELECT incgraph.' || call;
    RETURN 'no error';
EXCEPTION WHEN others THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RETURN format(E'%s\n  %s %s\n  %s', call, SQLSTATE, SQLERRM, hint);
END $$;

\pset format unaligned
\pset tuples_only on
\set ECHO none
SELECT pg_temp.complaint(call) FROM unnest(ARRAY[
    $$create_graph(NULL, 'edge')$$,
    $$create_graph('g', 'edge')$$,
    $$create_graph('pg_temp.v', 'edge')$$,
    $$create_graph('v', 'g')$$,
    $$create_graph('v', 'passing')$$,
    $$create_graph('v', 'parent')$$,
    $$create_graph('v', 'guarded')$$,
    $$create_graph('v', 'edge', weight => 'cost')$$,
    $$create_graph('v', 'edge', weight => 'random()')$$,
    $$create_graph('v', 'edge', weight => 'label')$$,
    $$create_graph('v', 'edge', weight => '1, 2')$$,
    $$create_graph('v', 'edge', filter => '*')$$,
    $$create_graph('v', 'edge', source => '(edge).*')$$,
    $$create_graph('v', 'edge', weight => '1 FROM edge')$$,
    $$create_graph('v', 'edge', filter => 'true; DROP TABLE edge')$$,
    $$create_graph('v', 'edge', filter => 'true) OR (true')$$,
    $$create_graph('v', 'edge', filter => 'tableoid > 0')$$,
    $$create_graph('v', 'edge', target => 'label')$$,
    $$create_graph('v', 'edge', 'place', 'place')$$,
    $$create_view('v', 'edge', 'components')$$,
    $$create_view('v', 'g', 'dijkstra')$$,
    $$create_view('v', 'g', 'sssp')$$,
    $$create_view('v', 'g', 'sssp', '{"source": []}')$$,
    $$create_view('v', 'g', 'sssp', '{"source": 1, "SOURCE": 2}')$$,
    $$create_view('v', 'g', 'sssp', '{"source": 1, "sauce": null}')$$,
    $$create_view('v', 'g', 'sssp', '{"source": 1, "direction": "up"}')$$,
    $$create_view('v', 'g', 'sssp', jsonb_build_object('source', array_fill(1, '{100001}')))$$,
    $$create_view('v', 'g', 'pagerank', '[]')$$,
    $$create_view('v', 'g', 'pagerank', '{"damping": 1}')$$,
    $$create_view('v', 'g', 'pagerank', '{"weighted": "yes"}')$$,
    $$create_view('v', 'g', 'knn', '{"k": 2.5}')$$,
    $$create_view('v', 'g', 'knn', '{"strategy": "layered"}')$$,
    $$create_view('v', 'g', 'edge_partition', '{"parts": 1e9}')$$,
    $$alter_view('dist', '{"source": null}')$$,
    $$alter_view('edge', '{}')$$,
    $$path('cc', 1)$$,
    $$value('cc', 1)$$,
    $$partition_quality('cc')$$,
    $$neighbors('g', 1, -1)$$,
    $$neighbors('g', 1, 1, 'up')$$,
    $$watch('dist', '')$$,
    $$sync(0)$$,
    $$drop_graph('g')$$]) call;
\set ECHO all
\pset format aligned
\pset tuples_only off

\set VERBOSITY sqlstate
SELECT incgraph.create_view('v', 'g', 'sssp', '{"source": "one"}');
DELETE FROM g;
DELETE FROM dist;
SELECT to_regclass('v'), (SELECT count(*) FROM edge) AS edges;

SET client_min_messages = warning;
DROP TABLE edge, parent, guarded CASCADE;
