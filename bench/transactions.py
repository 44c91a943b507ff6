"""Times reads that need a patch, on generated grids of several sizes and on plain tables of the first size.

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

import psycopg

from report import Timing, print_table, progress

RUNS = 1000
VIEWS = {"sssp": '{"source": 0}', "components": "{}", "pagerank": "{}"}


class Grid:
    """Two-way streets with random lengths, a fifth of them missing."""

    def __init__(self, edges: int, plain: bool) -> None:
        self.side = round((edges / 3.2) ** 0.5)
        self.random = random.Random(1)
        self.reader, self.writer = (psycopg.connect(autocommit=True, prepare_threshold=None) for _ in range(2))
        progress(f"making {edges:,} edges")
        self.writer.execute(f"""
            SET maintenance_work_mem = '1GB'; SELECT setseed(0);
            CREATE UNLOGGED TABLE edge AS SELECT row_number() OVER () AS id, v AS source, v + step AS target,
                1 + floor(random() * 100) AS weight
            FROM (SELECT generate_series(0, {self.side ** 2 - 1}) AS v) vertices,
                unnest(ARRAY[1, -1, {self.side}, -{self.side}]) step
            WHERE hashint8(2 * v::bigint + step) % 5 <> 0 OR v < {self.side};
            ALTER TABLE edge ADD PRIMARY KEY (id); ANALYZE edge;
            SELECT incgraph.create_graph('g', 'edge', weight => 'weight')""")
        self.rows = self.writer.execute("SELECT max(id) FROM edge").fetchall()[0][0]
        for name, options in VIEWS.items():
            self.writer.execute("SELECT incgraph.create_view(%s, 'g', %s, %s::jsonb || '{\"strategy\": \"flat\"}')",
                                [f"live_{name}", name, options])
        self.writer.execute("SELECT incgraph.sync('g')")
        self.prefix = "plain" if plain else "live"
        if plain:
            for name in VIEWS:
                self.writer.execute(f"CREATE UNLOGGED TABLE plain_{name} AS TABLE live_{name};"
                                    f"ALTER TABLE plain_{name} ADD PRIMARY KEY (vertex)")
            self.writer.execute("SET client_min_messages = warning; DROP VIEW g CASCADE")
        self.reader.execute("SET incgraph.max_private_edges = 0")

    def write(self) -> str:
        return f"UPDATE edge SET weight = {self.random.randint(1, 100)} WHERE id = {self.random.randint(1, self.rows)}"

    def read(self, view: str) -> str:
        return f"SELECT * FROM {self.prefix}_{view} WHERE vertex = {self.random.randrange(self.side ** 2)}"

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


def measure(label: str, action: Callable[[], float]) -> Timing:
    return Timing.of(label, [action() for _ in range(RUNS)], True)


def main() -> int:
    parser = argparse.ArgumentParser("bench/run transactions", description=__doc__)
    parser.add_argument("millions", type=float, nargs="+", help="of edges")
    sizes = parser.parse_args().millions
    with psycopg.connect(autocommit=True) as connection:
        connection.execute("CREATE EXTENSION incgraph")
    for millions, plain in [(sizes[0], True)] + [(size, False) for size in sizes]:
        grid = Grid(round(millions * 1e6), plain)
        timings = [measure(f"write, then read `{view}`", partial(grid.own_write, view)) for view in VIEWS]
        megabytes = grid.session_megabytes()
        timings.append(measure("`sssp` in an older snapshot", grid.older_snapshot))
        print_table(f"{millions:g} million edges{', plain tables' * plain}; the session has {megabytes:.1f} MB", timings)
        grid.close()
    return 0


if __name__ == "__main__":
    sys.exit(main())
