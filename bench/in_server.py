"""incgraph through SQL, beside what a user would write instead. Every answer is checked against igraph."""
import math
import random
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import igraph
import psycopg

from in_engine import EdgeList
from report import Timing, WrongResult, figure, plot, print_table, progress

FAST_RUNS = 300
SLOW_RUNS = 7
LOAD_SECONDS = 8
EDGES = "'SELECT id, source, target, weight AS cost FROM edge'"


class Bench:
    """The table in the server, and a copy of its weights for igraph."""

    def __init__(self, graph: EdgeList) -> None:
        self.graph = graph
        self.random = random.Random(1)
        self.reference = igraph.Graph(graph.ids, [edge[:2] for edge in graph.edges], directed=graph.directed)
        self.weights = [edge[2] for edge in graph.edges]
        self.connection = psycopg.connect(autocommit=True, prepare_threshold=None)

        progress("loading the table")
        self.sql("""CREATE EXTENSION incgraph; CREATE EXTENSION pgrouting CASCADE;
                    CREATE TABLE edge (id bigint, source bigint, target bigint, weight float8)""")
        with self.connection.cursor().copy("COPY edge FROM STDIN") as copy:
            for number, edge in enumerate(graph.edges):
                copy.write_row((number, *edge))
        self.sql("ALTER TABLE edge ADD PRIMARY KEY (id); CREATE INDEX ON edge (source); CREATE INDEX ON edge (target)")
        self.sql("VACUUM ANALYZE edge")
        self.sql(f"SELECT incgraph.create_graph('g', 'edge', weight => 'weight', directed => {graph.directed})")
        self.create_view("dist", stored=False)

    def sql(self, statement: str) -> Any:
        cursor = self.connection.execute(statement)
        row = cursor.fetchone() if cursor.description else None
        return row[0] if row else None

    def create_view(self, name: str, stored: bool) -> None:
        self.sql(f"""SELECT incgraph.create_view('{name}', 'g', 'sssp', '{{"source": {self.graph.source}}}', {stored})""")
        self.sql("SELECT incgraph.sync('g')")

    def vertex(self) -> int:
        return self.random.choice(self.graph.edges)[1]

    def distance(self, source: int, target: int) -> float | None:
        found = float(self.reference.distances(source, target, weights=self.weights)[0][0])
        return found if math.isfinite(found) else None

    def time(self, label: str, runs: int, statements: Callable[[int, int], list[str]], *, writes: bool = True,
             expected: Callable[[int, int], float | None] | None = None) -> Timing:
        """Each run reweights an edge and asks about two vertices. The checks come afterwards, off the clock."""
        progress(label)
        history, samples = [], []
        for _ in range(runs):
            edge = self.random.randrange(len(self.weights))
            weight = self.random.choice(self.graph.edges)[2] if writes else self.weights[edge]
            ends = self.graph.source if writes else self.vertex(), self.vertex()
            steps = [f"UPDATE edge SET weight = {weight!r} WHERE id = {edge}"] * writes + statements(*ends)
            start = time.perf_counter()
            answer = [self.sql(step) for step in steps][-1]
            samples.append((time.perf_counter() - start) * 1000)
            history.append((edge, weight, ends, answer))

        for edge, weight, ends, answer in history:
            self.weights[edge] = weight
            right = (expected or self.distance)(*ends)
            agree = math.isclose(right, answer) if right is not None and answer is not None else right == answer
            # pgr_dijkstra has no row for a path of no edges.
            if not agree and ends[0] != ends[1]:
                raise WrongResult(f"{label} gave {answer} for {ends}, and igraph {right}")
        return Timing.of(label, samples, label.startswith("incgraph"))


def dijkstra(bench: Bench, source: int, target: int) -> list[str]:
    return [f"SELECT max(agg_cost) FROM pgr_dijkstra({EDGES}, {source}, {target}, {bench.graph.directed})"]


def look_up(table: str, target: int) -> str:
    return f"SELECT distance FROM {table} WHERE vertex = {target}"


def reachable(bench: Bench) -> Timing:
    """Plain SQL has no priority queue, so it gets the easier question of what can be reached at all."""
    other_end = "target FROM edge JOIN seen ON source = vertex" if bench.graph.directed else \
        "source + target - vertex FROM edge JOIN seen ON vertex IN (source, target)"
    count = len(bench.reference.subcomponent(bench.graph.source, mode="out"))
    return bench.time("recursive CTE (reachability only)", SLOW_RUNS, lambda source, _: [
        f"WITH RECURSIVE seen (vertex) AS (SELECT {source}::bigint UNION SELECT {other_end}) SELECT count(*) FROM seen"
    ], expected=lambda _source, _target: count)


def after_a_change(bench: Bench) -> list[Timing]:
    bench.sql(f"""CREATE MATERIALIZED VIEW refreshed AS SELECT node AS vertex, agg_cost AS distance
                  FROM pgr_drivingDistance({EDGES}, {bench.graph.source}, 'Infinity', {bench.graph.directed});
                  CREATE UNIQUE INDEX ON refreshed (vertex);
                  CREATE TABLE rewritten AS TABLE dist; ALTER TABLE rewritten ADD PRIMARY KEY (vertex)""")
    timings = [
        bench.time("incgraph, live view", FAST_RUNS, lambda _, target: [look_up("dist", target)]),
        bench.time("pgr_dijkstra", SLOW_RUNS, lambda source, target: dijkstra(bench, source, target)),
        reachable(bench),
        bench.time("REFRESH MATERIALIZED VIEW", SLOW_RUNS,
                   lambda _, target: ["REFRESH MATERIALIZED VIEW refreshed", look_up("refreshed", target)]),
        bench.time("rewriting a table from the live view", SLOW_RUNS,
                   lambda _, target: ["TRUNCATE rewritten; INSERT INTO rewritten TABLE dist", look_up("rewritten", target)]),
    ]
    bench.create_view("kept", stored=True)
    timings.insert(1, bench.time("incgraph, stored view with sync", FAST_RUNS,
                                 lambda _, target: ["SELECT incgraph.sync('g')", look_up("kept", target)]))
    bench.sql("DROP TABLE kept")
    return timings


def between_random_pairs(bench: Bench) -> list[Timing]:
    return [
        bench.time("incgraph.shortest_path, random pairs", FAST_RUNS // 3, lambda source, target: [
            f"SELECT max(distance) FROM incgraph.shortest_path('g', {source}, {target})"], writes=False),
        bench.time("pgr_dijkstra, random pairs", SLOW_RUNS, lambda source, target: dijkstra(bench, source, target),
                   writes=False),
    ]


def pgbench(folder: Path, name: str, script: str) -> "subprocess.Popen[str]":
    (folder / name).write_text(script + ";\n")
    return subprocess.Popen(["pgbench", "-n", "-c2", "-Mprepared", f"-T{LOAD_SECONDS}", "-f", str(folder / name)],
                            stdout=subprocess.PIPE, text=True)


def under_load(bench: Bench, rows: int) -> Timing:
    """Two writers and two fresh readers run flat out, while the lag is sampled."""
    progress(f"writers of {rows} rows a transaction, beside readers")
    last = len(bench.weights) - rows
    with tempfile.TemporaryDirectory() as folder:
        clients = [
            pgbench(Path(folder), "write", f"\\set id random(0, {last // 2}) * 2 + :client_id\n\\set step random(0, 1) * 2 - 1\n"
                    f"UPDATE edge SET weight = abs(weight + :step) WHERE id = ANY (ARRAY(SELECT (:id + n * 7918::bigint)"
                    f" % {last // 2 * 2} FROM generate_series(1, {rows}) n))"),
            pgbench(Path(folder), "read", f"\\set v random(0, {bench.graph.ids})\nSELECT distance FROM dist WHERE vertex = :v"),
        ]
        lags = []
        while any(client.poll() is None for client in clients):
            lags.append(float(bench.sql("SELECT extract(epoch FROM lag) * 1000 FROM incgraph.graphs")))
            time.sleep(0.02)
        rates = [re.search(r"tps = ([\d.]+)", client.communicate()[0]) for client in clients]
    if not rates[0] or not rates[1] or bench.sql("SELECT incgraph.verify('dist')") != 0:
        raise WrongResult("pgbench failed, or the view does not verify after it")
    return Timing.of(f"{rows} a transaction: {figure(float(rates[0][1]) * rows)} rows and "
                     f"{figure(float(rates[1][1]))} reads a second", lags, True)


def compare(graph: EdgeList, name: str, picture: Path) -> None:
    bench = Bench(graph)
    timings = after_a_change(bench)
    print_table(f"{name}: change an edge, then read a distance", timings)
    searches = between_random_pairs(bench)
    print_table(f"{name}: one path", searches)
    plot(f"{name}, through SQL", timings + searches, picture)
    print_table(f"{name}: lag under load", [under_load(bench, rows) for rows in (1, 100) if len(graph.edges) > 4 * rows])
