"""Times look-ups, ranges and top tens on a generated graph: one large random tree, and a thousand chains of four."""
import argparse
import random
import sys
import time

from grid import Connection, connect
from report import Timing, print_table, progress

RUNS = 200
TOP_TEN = "SELECT * FROM ranks ORDER BY rank DESC LIMIT 10"


def build(connection: Connection, vertices: int) -> None:
    progress(f"making {vertices:,} vertices")
    connection.execute(f"""
        CREATE EXTENSION incgraph; SELECT setseed(0);
        CREATE UNLOGGED TABLE edge AS SELECT floor(random() * v)::int AS source, v AS target, 1 + random() AS weight
            FROM (SELECT generate_series(1, {vertices - 1}) AS v) vertices
            UNION ALL SELECT -v - 1, -v, 1 FROM generate_series(1, 4000) v WHERE v % 4 <> 0;
        SELECT incgraph.create_graph('g', 'edge', weight => 'weight');
        SELECT incgraph.create_view('dist', 'g', 'sssp', '{{"source": 0, "strategy": "flat"}}'),
               incgraph.create_view('ranks', 'g', 'pagerank', '{{"strategy": "flat"}}'),
               incgraph.create_view('ring', 'g', 'components', '{{"with_size": true}}')""")
    connection.execute("SELECT incgraph.sync('g')")


def main() -> int:
    parser = argparse.ArgumentParser("bench/run lookups", description=__doc__)
    parser.add_argument("millions", type=float, help="of vertices")
    vertices = round(parser.parse_args().millions * 1e6)
    connection = connect()
    pick = random.Random(1).randrange

    def measure(label: str, query: str, runs: int = RUNS, before: str = "SELECT", after: str = "SELECT") -> Timing:
        """In the statements, {vertex} is a random vertex of the tree and {chain} a random chain's label."""
        samples = []
        for run in range(runs):
            keys = {"vertex": pick(vertices), "chain": -4 * pick(1, 1001), "new": vertices + run}
            connection.execute(before.format(**keys))
            start = time.perf_counter()
            connection.execute(query.format(**keys)).fetchall()
            samples.append((time.perf_counter() - start) * 1000)
            connection.execute(after)
        return Timing.of(label, samples, True)

    build(connection, vertices)
    insert = "INSERT INTO edge VALUES ({vertex}, {new}, 1)"
    print_table(f"{vertices:,} vertices", [
        measure("one vertex", "SELECT * FROM dist WHERE vertex = {vertex}"),
        measure("the members of a small component", "SELECT * FROM ring WHERE component = {chain}"),
        measure("the children of a vertex", "SELECT * FROM dist WHERE parent = {vertex}"),
        measure("top ten by `rank`, the first ever", TOP_TEN, 1),
        measure("top ten by `rank`", TOP_TEN),
        measure("the same after an insert of its own", TOP_TEN, before=f"BEGIN; {insert}", after="ROLLBACK"),
        measure("the same after a committed insert", TOP_TEN, before=insert),
        measure("the farthest ten, the first ever", "SELECT * FROM dist ORDER BY distance DESC LIMIT 10", 1),
        measure("the farthest ten", "SELECT * FROM dist ORDER BY distance DESC LIMIT 10"),
        measure("all within a short distance", "SELECT * FROM dist WHERE distance < 3"),
        measure("a narrow range in the middle", "SELECT * FROM dist WHERE distance BETWEEN 20 AND 20.00001", 5),
        measure("a condition that has to form every row", "SELECT * FROM dist WHERE distance + 0 < 3", 3)])
    return 0


if __name__ == "__main__":
    sys.exit(main())
