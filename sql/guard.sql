-- A stored view is a table like any other, except that only incgraph changes its rows.
SET client_min_messages = warning;
\pset tuples_only on
\pset format unaligned
\set VERBOSITY terse
CREATE TABLE edge (source int, target int);
INSERT INTO edge VALUES (1, 2), (2, 3);
SELECT incgraph.create_graph('g', 'edge');
SELECT incgraph.create_view('excluded', 'g', 'bfs', '{"source": 1}', stored => true),
       incgraph.create_view('put', 'g', 'bfs', '{"source": 99}', stored => true);
CREATE PROCEDURE settle() LANGUAGE sql AS $$ SELECT incgraph.sync('g') $$;
ALTER TABLE excluded ADD note text;

-- What changes none of its rows goes through.
UPDATE excluded SET note = 'mine', depth = depth;
DELETE FROM excluded WHERE vertex = 9;
INSERT INTO excluded VALUES (1, 0) ON CONFLICT DO NOTHING;
TRUNCATE put;

-- Everything else is refused, by any route.
UPDATE excluded SET parent = NULL;
INSERT INTO excluded VALUES (9, 9);
TRUNCATE excluded;
CREATE TABLE family (vertex int, depth int);
ALTER TABLE excluded INHERIT family;
DELETE FROM family;
UPDATE family SET depth = 7;
TRUNCATE family;
ALTER TABLE excluded NO INHERIT family;
CREATE TABLE node (id int PRIMARY KEY);
INSERT INTO node SELECT generate_series(1, 9);
ALTER TABLE excluded ADD CONSTRAINT known FOREIGN KEY (vertex) REFERENCES node ON DELETE CASCADE;
DELETE FROM node WHERE id = 9;
DELETE FROM node WHERE id = 3;
CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM excluded WHERE vertex = 2; RETURN NULL; END $$;
CREATE TRIGGER meddle AFTER INSERT ON excluded EXECUTE FUNCTION meddle();
INSERT INTO edge VALUES (3, 4);
CALL settle();
SELECT error FROM incgraph.views WHERE view = 'excluded'::regclass;
DROP FUNCTION meddle CASCADE;

-- Rows that were changed past the guard are written again.
ALTER TABLE excluded ALTER depth TYPE int USING 0;
CALL settle();
SELECT * FROM excluded ORDER BY 1;
BEGIN;
ALTER TABLE excluded DISABLE TRIGGER USER;
UPDATE excluded SET depth = 0;
ALTER TABLE excluded ENABLE TRIGGER USER;
COMMIT;
CALL settle();
SELECT incgraph.verify('excluded');

-- Foreign keys meet each batch as a whole, and so do unique indexes.
ALTER TABLE excluded ADD FOREIGN KEY (parent) REFERENCES excluded ON DELETE CASCADE, ADD UNIQUE (depth),
    DROP CONSTRAINT known, ADD FOREIGN KEY (vertex) REFERENCES node DEFERRABLE INITIALLY DEFERRED;
UPDATE edge SET source = replace(source::text, '2', '6')::int, target = replace(target::text, '2', '6')::int;
CALL settle();
SELECT vertex, depth, parent FROM excluded ORDER BY 2;
INSERT INTO edge VALUES (4, 10);
CALL settle();
INSERT INTO node VALUES (10);
CALL settle();
SELECT count(*), count(error) FROM excluded, incgraph.views WHERE view = 'excluded'::regclass;

-- A cascade within the table takes no row along, and rules work.
ALTER TABLE excluded ADD buddy int REFERENCES excluded ON DELETE CASCADE;
UPDATE excluded SET buddy = 10 WHERE vertex = 4;
UPDATE edge SET target = 5 WHERE target = 10;
CALL settle();
ALTER TABLE excluded DROP buddy;
CREATE RULE tell AS ON DELETE TO excluded DO ALSO NOTIFY gone;
SELECT incgraph.verify('excluded');

-- In the owner's own transaction, a deferred key stays deferred.
BEGIN;
INSERT INTO edge VALUES (11, 1);
ALTER TABLE excluded DROP CONSTRAINT excluded_depth_key;
SELECT incgraph.alter_view('excluded', '{"source": 11}');
INSERT INTO node VALUES (11);
COMMIT;
SELECT incgraph.verify('excluded');

DROP TRIGGER incgraph_guard ON put;
DROP TRIGGER incgraph_guard_rows ON put;

-- CASCADE names the tables that it takes, down to the views of a graph over a stored view.
SELECT incgraph.create_view('tree', incgraph.create_graph('h', 'excluded', 'parent', 'vertex'), 'components', stored => true);
DROP TABLE put, family;
RESET client_min_messages;
\set VERBOSITY default
DROP TABLE edge CASCADE;
DROP TABLE node;
DROP PROCEDURE settle;
