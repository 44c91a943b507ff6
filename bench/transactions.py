"""Times reads that need a patch, on generated grids of several sizes and on small plain tables.

A transaction reweights one random edge and reads one random vertex. The older snapshot is five commits behind.
"""
import argparse
import random
import re
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from grid import connect, make_grid
from report import Timing, print_table

PLAIN_MILLIONS = 3
VIEWS = {"sssp": '{"source": 0}', "components": "{}", "pagerank": "{}"}


class Grid:
    def __init__(self, edges: int, plain: bool) -> None:
        self.random = random.Random(1)
        self.reader, self.writer = connect(), connect()
        self.vertices, self.rows = make_grid(self.writer, edges, logged=False)
        for name, options in VIEWS.items():
            self.writer.execute("SELECT incgraph.create_view(%s, 'g', %s, %s::jsonb || '{\"strategy\": \"flat\"}')",
                                [f"live_{name}", name, options])
        seconds = self.timed("SELECT incgraph.sync('g')") / 1000
        megabytes = self.writer.execute("SELECT memory_bytes >> 20 FROM incgraph.graphs").fetchall()[0][0]
        print(f"\nThe load and the first computations take {seconds:.1f} s, and {megabytes:,} MB.")
        self.prefix = "plain" if plain else "live"
        if plain:
            for name in VIEWS:
                self.writer.execute(f"CREATE UNLOGGED TABLE plain_{name} AS TABLE live_{name};"
                                    f"ALTER TABLE plain_{name} ADD PRIMARY KEY (vertex)")
            self.writer.execute("CREATE INDEX ON plain_pagerank (rank); ANALYZE plain_pagerank")
            self.writer.execute("SET client_min_messages = warning; DROP VIEW g CASCADE")
        self.reader.execute("SET incgraph.max_private_edges = 0")

    def write(self) -> str:
        return f"UPDATE edge SET weight = {self.random.randint(1, 100)} WHERE id = {self.random.randint(1, self.rows)}"

    def read(self, view: str) -> str:
        return f"SELECT * FROM {self.prefix}_{view} WHERE vertex = {self.random.randrange(self.vertices)}"

    def timed(self, *statements: str) -> float:
        start = time.perf_counter()
        for statement in statements:
            self.reader.execute(statement)
        return (time.perf_counter() - start) * 1000

    def own_write(self, view: str) -> float:
        return self.timed("BEGIN", self.write(), self.read(view), "ROLLBACK")

    def older_snapshot(self) -> float:
        self.reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        for _ in range(5):
            self.writer.execute(self.write())
        self.writer.execute(self.read("sssp"))
        return self.timed(self.read("sssp"), "COMMIT")

    def top_ten(self) -> float:
        self.writer.execute(self.write())
        self.writer.execute(self.read("pagerank"))
        return self.timed(f"SELECT * FROM {self.prefix}_pagerank ORDER BY rank DESC LIMIT 10")

    def session_megabytes(self) -> float:
        """The reader's own memory within such a transaction."""
        self.timed("BEGIN", self.write(), *map(self.read, VIEWS))
        found = re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{self.reader.info.backend_pid}/status").read_text())
        self.timed("ROLLBACK")
        return int(found[1]) / 1024 if found else float("nan")

    def close(self) -> None:
        self.writer.execute("SET client_min_messages = warning; DROP TABLE edge CASCADE")
        self.reader.close()
        self.writer.close()


def measure(runs: int, label: str, action: Callable[[], float]) -> Timing:
    return Timing.of(label, [action() for _ in range(runs)], True)


def main() -> int:
    parser = argparse.ArgumentParser("bench/run transactions", description=__doc__)
    parser.add_argument("millions", type=float, nargs="+", help="of edges")
    parser.add_argument("--runs", type=int, default=1000)
    arguments = parser.parse_args()
    sizes, runs = arguments.millions, arguments.runs
    with connect() as connection:
        connection.execute("CREATE EXTENSION incgraph")
    for millions, plain in [(min(sizes[0], PLAIN_MILLIONS), True)] + [(size, False) for size in sizes]:
        grid = Grid(round(millions * 1e6), plain)
        timings = [measure(runs, f"write, then read `{view}`", partial(grid.own_write, view)) for view in VIEWS]
        megabytes = grid.session_megabytes()
        timings.append(measure(runs, "`sssp` in an older snapshot", grid.older_snapshot))
        timings.append(measure(runs, "the top ten ranks, after a commit", grid.top_ten))
        print_table(f"{millions:g} million edges{', plain tables' * plain}; the session has {megabytes:.1f} MB", timings)
        grid.close()
    return 0


if __name__ == "__main__":
    sys.exit(main())
