"""Times incgraph beside its peers on one graph, prints tables and draws SVG plots.

GRAPH is an edge list (CSV or SNAP text, gzipped or not), or road:N or power-law:N to generate N edges.
Options that are not listed here go to the engine's benchmark: see build/bench/engine-bench --help.
"""
import argparse
import sys
import tempfile
from pathlib import Path

import in_engine
import in_server
from report import WrongResult


def main() -> int:
    parser = argparse.ArgumentParser("bench/run", description=__doc__, allow_abbrev=False,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("graph", metavar="GRAPH")
    parser.add_argument("--only", choices=["sql", "engine"], help="run one half")
    parser.add_argument("--plots", type=Path, default=Path("."), metavar="DIRECTORY", help="where the SVG files go (.)")
    arguments, engine_options = parser.parse_known_args()
    name = Path(arguments.graph).name.split(".")[0].replace(":", "-")
    arguments.plots.mkdir(parents=True, exist_ok=True)

    try:
        if arguments.only != "engine":
            with tempfile.TemporaryDirectory() as folder:
                graph = in_engine.read_graph(arguments.graph, engine_options, Path(folder))
            in_server.compare(graph, name, arguments.plots / f"{name}-sql.svg")
        if arguments.only != "sql":
            in_engine.compare(arguments.graph, engine_options, name, arguments.plots / f"{name}-engine.svg")
    except (WrongResult, in_engine.EngineFailed) as error:
        print(f"bench/run: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
