"""Times a closure view beside a closure table that triggers keep, and beside recursive queries, on a generated tree.

Each vertex hangs below a random earlier one, which gives a mean depth of about the logarithm of the size.
"""
import argparse
import random
import sys
import time
from collections.abc import Callable
from typing import Any

from grid import connect
from report import Timing, WrongResult, print_table, progress

RUNS = 1000
SLOW_RUNS = 15
WAYS = ("view", "table", "recursive")

# Each way has a table of parents of its own, and a relation of pairs unless it is recursive.
SCHEMA = """
    CREATE EXTENSION incgraph; SELECT setseed(0);
    CREATE TABLE view_node AS
    SELECT v AS id, nullif(ceil(random() * (v - 1)), 0)::int AS parent FROM generate_series(1, {size}) v;
    ALTER TABLE view_node ADD PRIMARY KEY (id); CREATE INDEX ON view_node (parent);
    CREATE TABLE table_node (LIKE view_node INCLUDING ALL); INSERT INTO table_node TABLE view_node;
    CREATE TABLE recursive_node (LIKE view_node INCLUDING ALL); INSERT INTO recursive_node TABLE view_node;

    SELECT incgraph.create_graph('g', 'view_node', 'parent', 'id', acyclic => true);
    SELECT incgraph.create_view('view_pairs', 'g', 'bfs', '{{"all_pairs": true}}');

    CREATE TABLE table_pairs AS WITH RECURSIVE pairs (source, target, depth) AS (
        SELECT id, id, 0 FROM table_node UNION ALL SELECT source, id, depth + 1 FROM pairs JOIN table_node ON parent = target
    ) TABLE pairs;
    ALTER TABLE table_pairs ADD PRIMARY KEY (source, target); CREATE INDEX ON table_pairs (target);
    CREATE FUNCTION move() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        DELETE FROM table_pairs gone USING table_pairs above, table_pairs below
        WHERE above.target = OLD.parent AND below.source = NEW.id AND (gone.source, gone.target) = (above.source, below.target);
        INSERT INTO table_pairs SELECT above.source, below.target, above.depth + below.depth + 1
        FROM table_pairs above, table_pairs below WHERE above.target = NEW.parent AND below.source = NEW.id;
        RETURN NULL;
    END $$;
    CREATE TRIGGER move AFTER UPDATE ON table_node FOR EACH ROW EXECUTE FUNCTION move()"""

UP = """WITH RECURSIVE up (v) AS (SELECT {b} UNION ALL SELECT parent FROM up JOIN recursive_node ON id = v WHERE parent > 0)"""
DOWN = """WITH RECURSIVE down (v) AS (SELECT {a} UNION ALL SELECT id FROM down JOIN recursive_node ON parent = v)"""
CHECK = ("SELECT count(*) FROM {way}_pairs WHERE source = {a} AND target = {b}", UP + " SELECT count(*) FROM up WHERE v = {a}")
ANCESTORS = ("SELECT sum(source) FROM {way}_pairs WHERE target = {b}", UP + " SELECT sum(v) FROM up")
DESCENDANTS = ("SELECT sum(target) FROM {way}_pairs WHERE source = {a}", DOWN + " SELECT sum(v) FROM down")
MOVE = ("UPDATE {way}_node SET parent = {b} WHERE id = {a} RETURNING id",) * 2


class Tree:
    def __init__(self, size: int) -> None:
        self.size = size
        self.random = random.Random(1)
        self.connection = connect()
        progress(f"making {size:,} vertices")
        for statements in (SCHEMA.format(size=size), "VACUUM ANALYZE", "SELECT incgraph.sync('g')"):
            self.connection.execute(statements)

    def one(self, statement: str) -> Any:
        return self.connection.execute(statement).fetchall()[0][0]

    def compare(self, title: str, runs: int, statements: tuple[str, str], ends: Callable[[], tuple[int, int]]) -> None:
        """The ways take turns on the same vertices, and have to agree."""
        samples: dict[str, list[float]] = {way: [] for way in WAYS}
        for _ in range(runs):
            (a, b), answers = ends(), set()
            for way in WAYS:
                start = time.perf_counter()
                answers.add(self.one(statements[way == "recursive"].format(way=way, a=a, b=b)))
                samples[way].append((time.perf_counter() - start) * 1000)
            if len(answers) > 1:
                raise WrongResult(f"{title}, for {a} and {b}: {answers}")
        print_table(title, [Timing.of(way, samples[way], way == "view") for way in WAYS])

    def any_pair(self) -> tuple[int, int]:
        return self.random.randint(1, 20), self.random.randint(1, self.size)

    def a_move(self) -> tuple[int, int]:
        """A vertex that has about a hundredth of the tree below it, and an earlier one."""
        vertex = self.random.randint(50, 150)
        return vertex, self.random.randint(1, vertex - 1)


def main() -> int:
    parser = argparse.ArgumentParser("bench/run hierarchy", description=__doc__)
    parser.add_argument("vertices", type=int, help="at least 150")
    tree = Tree(parser.parse_args().vertices)
    print(f"The closure table has {tree.one('SELECT count(*) FROM table_pairs'):,} rows, and with its indexes takes",
          tree.one("SELECT pg_size_pretty(pg_total_relation_size('table_pairs'))") + ". The graph takes",
          tree.one("SELECT pg_size_pretty(memory_bytes) FROM incgraph.graphs"), "of memory.")
    tree.compare("one check", RUNS, CHECK, tree.any_pair)
    tree.compare("all ancestors", RUNS, ANCESTORS, tree.any_pair)
    tree.compare("all descendants of the root", SLOW_RUNS, DESCENDANTS, lambda: (1, 1))
    tree.compare("moving a subtree", 100, MOVE, tree.a_move)
    tree.compare("all ancestors, after the moves", RUNS, ANCESTORS, tree.any_pair)
    return 0


if __name__ == "__main__":
    sys.exit(main())
