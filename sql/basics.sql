-- The main job: a change is committed, and the next read shows it.
SET incgraph.max_private_edges = 0;
CREATE TABLE road (source bigint, target bigint, km float8);
SELECT incgraph.create_graph('roads', 'road', weight => 'km');
SELECT incgraph.create_view('far', 'roads', 'sssp', '{"source": 1}');
SELECT * FROM far;

INSERT INTO road VALUES (1, 2, 1), (2, 3, 1), (1, 3, 5), (7, NULL, NULL);
SELECT * FROM far ORDER BY vertex;
SELECT * FROM incgraph.path('far', 3);
SELECT incgraph.value('far', 3), incgraph.value('far', '2') AS by_text, incgraph.value('far', 7) AS unreached,
       incgraph.value('far', 99) AS absent, incgraph.value('far', NULL::bigint) AS of_null;
DELETE FROM road WHERE source = 2;
SELECT distance FROM far WHERE vertex = 3;
SELECT incgraph.alter_view('far', '{"Source": [3, 7], "direction": "IN"}');
SELECT * FROM far ORDER BY vertex;
SELECT incgraph.alter_view('far', '{"source": 1, "direction": null}');

-- Status
SELECT incgraph.sync('roads') > 0 AS synced;
SELECT graph, edge_table, directed, state, vertices, edges, skipped_rows, pending_changes, lag, loads,
       memory_bytes > 0 AS has_memory, error FROM incgraph.graphs;
SELECT view, graph, algorithm, options, stored, state, rows, error FROM incgraph.views;
UPDATE road SET km = 4 WHERE target = 3;
SELECT incgraph.sync('roads') > 0 AS synced;
SELECT strategy, changes, changed_rows, predicted_ms IS NOT NULL AS predicted
FROM incgraph.batches ORDER BY version DESC LIMIT 1;
SELECT name, options, columns FROM incgraph.algorithms WHERE name IN ('sssp', 'pagerank');
SELECT incgraph.reload('roads');
SELECT distance FROM far WHERE vertex = 3;
SELECT loads FROM incgraph.graphs;

-- Rows that give no edge
INSERT INTO road VALUES (1, 4, -1), (1, 5, NULL), (1, 6, 'NaN'), (1, 8, 'Infinity');
SELECT count(*) FROM far;
SELECT vertices, edges, skipped_rows FROM incgraph.graphs;
SELECT incgraph.create_graph('two_way', 'road', weight => 'km', reverse_weight => '2 * km');
SELECT incgraph.create_view('back', 'two_way', 'sssp', '{"source": 3}');
SELECT * FROM back ORDER BY vertex;

-- One-off searches
SELECT * FROM incgraph.shortest_path('two_way', 3, 2);
SELECT * FROM incgraph.shortest_path('roads', 3, 2);
SELECT * FROM incgraph.shortest_path('roads', 7, 7);
DELETE FROM road WHERE source = 7;
SELECT * FROM incgraph.shortest_path('roads', 7, 7);
SELECT * FROM incgraph.neighbors('roads', 2, 2, 'both');
SELECT * FROM incgraph.neighbors('roads', '3', direction => 'in');

-- A source has no parent, also when it arrives by a free edge in a batch that cuts off most rows.
TRUNCATE road;
INSERT INTO road SELECT v, v + 1, 1 FROM generate_series(1, 20) v;
SELECT incgraph.alter_view('far', '{"source": [1, 50], "strategy": "flat"}');
SELECT count(*) FROM far;
UPDATE road SET target = 50, km = 0 WHERE source = 1;
SELECT * FROM far ORDER BY vertex;

SELECT incgraph.drop_view('back'), incgraph.drop_graph('two_way'), incgraph.drop_graph('roads', cascade => true);
SELECT (SELECT count(*) FROM pg_trigger WHERE tgrelid = 'road'::regclass) AS triggers, to_regclass('far');
DROP TABLE road;
