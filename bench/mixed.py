"""Runs many clients under pgbench with fsync on, on a generated grid with live and stored views.

It gives each kind of transaction's rate and latency, and the memory over time.
"""
import argparse
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from grid import Connection, connect, make_grid
from report import WrongResult, figure

WRITE = "UPDATE edge SET weight = :weight WHERE id = :id;"
READ = "SELECT * FROM dist WHERE vertex = :vertex;"
SCRIPTS = {  # each with its share in a hundred
    "read a distance": (50, READ),
    "read a component": (10, "SELECT * FROM part WHERE vertex = :vertex;"),
    "a service area": (10, "SELECT count(*) FROM apart WHERE source = :vertex AND distance < 200;"),
    "the ten farthest": (5, "SELECT * FROM dist ORDER BY distance DESC LIMIT 10;"),
    "read under REPEATABLE READ": (5, f"BEGIN ISOLATION LEVEL REPEATABLE READ;\nSELECT 1;\n{READ}\nCOMMIT;"),
    "write": (10, WRITE),
    "write and read in a transaction": (10, f"BEGIN;\n{WRITE}\n{READ}\nCOMMIT;"),
}
SAMPLES = 10


def own_megabytes(pid: int) -> float:
    found = re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def print_memory(connection: Connection, seconds: float) -> None:
    counted, worker, loads = connection.execute("SELECT memory_bytes >> 20, worker_pid, loads FROM incgraph.graphs").fetchall()[0]
    clients = connection.execute("SELECT pid FROM pg_stat_activity WHERE application_name = 'pgbench'").fetchall()
    largest = max(own_megabytes(pid) for pid, in clients)
    print(f"| {seconds:.0f} | {counted} | {own_megabytes(worker):.0f} | {largest:.1f} | {loads} |", flush=True)


def print_latencies(folder: Path, seconds: float) -> None:
    samples: list[list[float]] = [[] for _ in SCRIPTS]
    for log in folder.glob("log.*"):
        for line in log.open():
            _, _, microseconds, script = line.split()[:4]
            samples[int(script)].append(int(microseconds) / 1000)
    print("\n| transaction | a second | median ms | 99th percentile | 99.9th |\n|---|--:|--:|--:|--:|")
    for label, times in zip([*SCRIPTS, "all"], [*samples, [time for times in samples for time in times]]):
        cuts = statistics.quantiles(times, n=1000)
        print(f"| {label} | {' | '.join(map(figure, (len(times) / seconds, cuts[499], cuts[989], cuts[998])))} |")


def run(connection: Connection, folder: Path, variables: str, clients: int, seconds: int) -> None:
    command = ["pgbench", "-n", "-Mprepared", f"-c{clients}", f"-T{seconds}", "-l", f"--log-prefix={folder}/log"]
    for number, (share, script) in enumerate(SCRIPTS.values()):
        (folder / str(number)).write_text(variables + script + "\n")
        command.append(f"-f{folder / str(number)}@{share}")
    print("\n| second | graph, MB | worker's heap, MB | largest client's, MB | loads |\n|--:|--:|--:|--:|--:|")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as pgbench:
        for sample in range(1, SAMPLES + 1):
            connection.execute("SELECT pg_sleep(%s)", [0.98 * seconds / SAMPLES])
            print_memory(connection, 0.98 * seconds * sample / SAMPLES)
    if pgbench.returncode != 0:
        raise WrongResult("a client has failed")
    print_latencies(folder, seconds)


def main() -> int:
    parser = argparse.ArgumentParser("bench/run mixed", description=__doc__)
    parser.add_argument("millions", type=float, help="of edges")
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--seconds", type=int, default=600)
    arguments, connection = parser.parse_args(), connect()
    connection.execute("CREATE EXTENSION incgraph")
    vertices, rows = make_grid(connection, round(arguments.millions * 1e6), logged=True)
    connection.execute("""
        SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 0}'), incgraph.create_view('part', 'g', 'components'),
               incgraph.create_view('kept', 'g', 'components', stored => true),
               incgraph.create_view('apart', 'g', 'sssp', '{"all_pairs": true, "strategy": "flat"}')""")
    connection.execute("SELECT incgraph.sync('g')")
    variables = f"\\set vertex random(0, {vertices - 1})\n\\set id random(1, {rows})\n\\set weight random(1, 100)\n"
    with tempfile.TemporaryDirectory() as folder:
        run(connection, Path(folder), variables, arguments.clients, arguments.seconds)
    if connection.execute("SELECT sum(incgraph.verify(view)) FROM incgraph.views").fetchall()[0][0] != 0:
        raise WrongResult("a view does not verify")
    return 0


if __name__ == "__main__":
    sys.exit(main())
