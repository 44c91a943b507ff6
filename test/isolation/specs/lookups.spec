# A look-up searches the graph, which has only one version, and ranges share bounds between versions.
# Both still give the rows of the statement's own.

setup
{
  SET client_min_messages = warning;
  CREATE TABLE edge AS SELECT v AS source, v + 1 AS target FROM generate_series(1, 999) v
    UNION ALL VALUES (-1, -2), (-2, -3), (-4, -5);
  SELECT incgraph.create_graph('g', 'edge');
  SELECT incgraph.create_view('cc', 'g', 'components', jsonb_build_object('with_size', true));
  SELECT incgraph.create_view('late', 'g', 'components', jsonb_build_object('background', true));
  SELECT incgraph.create_view('hops', 'g', 'bfs', jsonb_build_object('source', 1));
  CREATE VIEW found AS SELECT
    array(SELECT vertex FROM cc WHERE component = -3 ORDER BY 1) AS members,
    array(SELECT vertex FROM cc WHERE size = 2 ORDER BY 1) AS pairs,
    array(SELECT vertex FROM hops WHERE parent = 500 ORDER BY 1) AS children,
    (SELECT max(depth) FROM hops) AS deepest;
}
teardown
{
  SET client_min_messages = warning;
  DROP TABLE edge CASCADE;
}

session reader
step sync       { SELECT incgraph.sync('g') > 0 AS synced; }
step begin      { BEGIN; }
step snapshot   { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM edge; }
step declare    { DECLARE early CURSOR FOR TABLE found; }
step declare_bg { DECLARE early CURSOR FOR SELECT vertex FROM late WHERE component = -3 ORDER BY 1; }
step own        { INSERT INTO edge VALUES (500, 2000), (-3, 2001); }
step read       { TABLE found; }
step fetch      { FETCH ALL early; }
step commit     { COMMIT; }

session writer
step write      { DELETE FROM edge WHERE source IN (-1, 500); INSERT INTO edge VALUES (-3, 7000), (500, 7001); }
step reload     { SELECT incgraph.reload('g'); }
step look       { TABLE found; }

permutation sync begin declare write look fetch commit
permutation sync begin declare_bg write look fetch commit
permutation sync begin own declare write look read fetch commit
permutation sync snapshot write look read own read commit

# After a load the graph is of no use to the old rows.
permutation sync begin declare write reload look fetch commit
