-- Strong components and levels of a small set of dependencies, live and stored, as cycles come and go.
SET client_min_messages = warning;
CREATE TABLE needs (source text COLLATE "C", target text COLLATE "C");
INSERT INTO needs VALUES ('libc', 'ssl'), ('libc', 'zlib'), ('ssl', 'curl'), ('zlib', 'curl'), ('curl', 'git'), ('libc', 'git'),
    ('make', 'make');
SELECT incgraph.create_graph('g', 'needs');
SELECT incgraph.create_view('scc', 'g', 'strong_components');
SELECT incgraph.create_view('sized', 'g', 'strong_components', '{"with_size": true}', stored => true);
SELECT incgraph.create_view('levels', 'g', 'topological');
CREATE VIEW report AS
SELECT level, component, size, array_agg(vertex ORDER BY vertex) AS members
FROM scc JOIN sized USING (vertex, component) JOIN levels USING (vertex) GROUP BY 1, 2, 3 ORDER BY 1, 2;
SELECT incgraph.sync('g') \gset
TABLE report;

-- A cycle counts as one vertex, and takes its smallest key as its label.
INSERT INTO needs VALUES ('git', 'ssl');
SELECT incgraph.sync('g') \gset
TABLE report;

-- A transaction sees its own writes.
BEGIN;
INSERT INTO needs VALUES ('git', 'libc');
SELECT * FROM scc JOIN levels USING (vertex) ORDER BY 1;
ROLLBACK;

-- The label's vertex goes, and a shorter cycle stays.
UPDATE needs SET target = 'git' WHERE source = 'ssl';
DELETE FROM needs WHERE 'curl' IN (source, target);
SELECT incgraph.sync('g') \gset
TABLE report;

-- Without directions, strong components are components, and all are on level 0.
SELECT incgraph.create_graph('u', 'needs', directed => false);
SELECT incgraph.create_view('u_scc', 'u', 'strong_components', '{"with_size": true}');
SELECT incgraph.create_view('u_levels', 'u', 'topological');
SELECT * FROM u_scc JOIN u_levels USING (vertex) ORDER BY 1;
SELECT sum(incgraph.verify(view)) AS wrong FROM incgraph.views;

DROP TABLE needs CASCADE;
