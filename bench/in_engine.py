"""The engine without a server, beside igraph. engine-bench does the timing and the checking."""
import csv
import subprocess
from dataclasses import dataclass
from pathlib import Path

from report import Timing, plot, print_table

PROGRAM = Path(__file__).resolve().parent.parent / "build" / "bench" / "engine-bench"
DEFAULTS = ["--algorithms", "sssp,components,pagerank", "--threads", "2", "--seconds", "3", "--igraph"]
STEPS = {"first": "from scratch", "move": "the source moves"}


class EngineFailed(Exception):
    """engine-bench has said why on standard error."""


@dataclass
class EdgeList:
    ids: int
    directed: bool
    source: int
    edges: list[tuple[int, int, float]]


def run(arguments: list[str]) -> str:
    done = subprocess.run([str(PROGRAM), *arguments], stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        raise EngineFailed(f"engine-bench failed or found a wrong result\n{done.stdout}")
    return done.stdout


def read_graph(graph: str, options: list[str], folder: Path) -> EdgeList:
    """Has engine-bench read or generate the graph, so that there is one reader of edge lists."""
    run([graph, *options, "--algorithms", "bfs", "--workloads", "none", "--repeats", "0", "--check", "none",
         "--write", str(folder)])
    with open(folder / "graph.txt") as file:
        ids, _, directed, source = map(int, next(file).split())
        return EdgeList(ids, bool(directed), source, [(int(a), int(b), float(w)) for a, b, w in map(str.split, file)])


def compare(graph: str, options: list[str], name: str, picture: Path) -> None:
    timings = []
    for row in csv.DictReader(run([graph, *DEFAULTS, *options]).splitlines(), delimiter="\t"):
        if row["step"] in ("load", "recompute"):
            continue
        ours = row["system"] == "incgraph"
        who = f"{row['strategy']}, {row['threads']} threads" if ours else row["system"]
        step = STEPS.get(row["step"], row["step"].replace("-", " of "))
        timings.append(Timing(f"{row['algorithm']}, {step} ({who})", int(row["samples"]), float(row["median_ms"]),
                              float(row["mean_ms"]), float(row["p99_ms"]), ours))
    print_table(f"{name}, at the engine", timings)
    plot(f"{name}, at the engine", timings, picture)
