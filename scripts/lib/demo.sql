\set QUIET on
\pset footer off
\pset pager off

\echo
\echo '==> A graph over the table, and three views of it'
\set ECHO queries
SELECT incgraph.create_graph('words', 'link');
SELECT incgraph.create_view('from_dog', 'words', 'bfs', '{"source": "dog.n.01"}'),
       incgraph.create_view('importance', 'words', 'pagerank'),
       incgraph.create_view('islands', 'words', 'components');
\timing on
SELECT incgraph.sync('words') AS loaded_and_computed;

\echo '\n==> The way from a dog to a guitar, and the best-connected ideas'
SELECT step, vertex FROM incgraph.path('from_dog', 'guitar.n.01');
SELECT vertex, round(rank::numeric, 5) AS rank FROM importance ORDER BY importance.rank DESC LIMIT 5;

\echo '\n==> A dog learns to play. The next read already knows.'
INSERT INTO link VALUES ('dog.n.01', 'guitarist.n.01', 'is a'), ('guitarist.n.01', 'guitar.n.01', 'plays');
SELECT step, vertex FROM incgraph.path('from_dog', 'guitar.n.01');

\echo '\n==> Every link to "person" goes'
DELETE FROM link WHERE 'person.n.01' IN (source, target);
SELECT depth FROM from_dog WHERE vertex = 'violinist.n.01';
SELECT vertex, round(rank::numeric, 5) AS rank FROM importance ORDER BY importance.rank DESC LIMIT 5;
SELECT count(DISTINCT component) AS islands FROM islands;
\timing off

\echo '\n==> The kinds of things as a hierarchy: a closure table that takes no space, and no cycles'
SELECT incgraph.create_graph('kinds', 'link', filter => $$relation = 'is a'$$, acyclic => true);
SELECT incgraph.create_view('is_a', 'kinds', 'bfs', '{"all_pairs": true}'), incgraph.sync('kinds');
\timing on
SELECT target, depth FROM is_a WHERE source = 'poodle.n.01' ORDER BY depth LIMIT 5;
SELECT count(*) AS animals FROM is_a WHERE target = 'animal.n.01';
\set ON_ERROR_STOP off
INSERT INTO link VALUES ('animal.n.01', 'poodle.n.01', 'is a');
\set ON_ERROR_STOP on
\timing off

\echo '\n==> What each step cost the worker, and a check of every row against the table'
SELECT version, view, changes, strategy, round(elapsed_ms::numeric, 3) AS ms, changed_rows
FROM incgraph.batches ORDER BY version, view;
SELECT view, rows, incgraph.verify(view) AS wrong_rows FROM incgraph.views;
