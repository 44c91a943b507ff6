"""Times reads on a standby beside plain ones, and the two recipes of docs/shards.md on two shards."""
import argparse
import os
import random
import re
import subprocess
import sys
import time
from pathlib import Path

from grid import Connection, connect, make_grid
from report import Timing, print_table

RUNS = 1000
SLOW_RUNS = 50
SHARDS = ("east", "west")
HOME = Path(os.environ.get("PGHOST", "."))


def timed(connection: Connection, *statements: str) -> float:
    start = time.perf_counter()
    for statement in statements:
        connection.execute(statement)
    return (time.perf_counter() - start) * 1000


def timed_until(connection: Connection, condition: str) -> float:
    start = time.perf_counter()
    while not connection.execute(f"SELECT {condition}").fetchall()[0][0]:
        time.sleep(0.0002)
    return (time.perf_counter() - start) * 1000


def print_samples(title: str, samples: dict[str, list[float]]) -> None:
    print_table(title, [Timing.of(label, times, True) for label, times in samples.items()])


def set_up_shards() -> None:
    page = (Path(__file__).parent.parent / "docs" / "shards.md").read_text()
    variables = [f"--set={name}={HOME / name}" for name in SHARDS] + [f"--set={name}_port=5432" for name in SHARDS]
    for where, statements in re.findall(r"^```sql (\w+)\n(.*?)^```", page, re.M | re.S):
        for name in SHARDS if where == "shard" else [""]:
            psql = ["psql", "-Xq", "-vON_ERROR_STOP=1", "-o/dev/null", f"-h{HOME / name}", f"--set=name={name}", *variables]
            subprocess.run(psql, input=statements, text=True, check=True)


def time_tenants(rng: random.Random, edges: int) -> None:
    """Each of 200 tenants has a random tree."""
    size, coordinator, shards = edges // 200, connect(), [connect(str(HOME / name)) for name in SHARDS]
    for number, shard in enumerate(shards):
        shard.execute(f"""TRUNCATE link; INSERT INTO link SELECT {100 * number} + t, floor(random() * v), v
                          FROM generate_series(0, 99) t, generate_series(1, {size}) v; CREATE INDEX ON link (tenant, target)""")
        shard.execute("ANALYZE link; SELECT incgraph.sync('links')")
    samples: dict[str, list[float]] = {}
    for _ in range(RUNS):
        tenant, vertex = rng.randrange(200), rng.randint(1, size)
        check = f"SELECT depth FROM closure WHERE source = {tenant << 32} AND target = {tenant << 32 | vertex}"
        row = f"SELECT source FROM link WHERE tenant = {tenant} AND target = {vertex}"
        write = f"INSERT INTO link VALUES ({tenant}, {vertex}, {size + 1})"
        for label, connection, statements in (("a check, on its shard", shards[tenant // 100], [check]),
                                              ("a check, through the coordinator", coordinator, [check]),
                                              ("a plain row, through the coordinator", coordinator, [row]),
                                              ("a write and a check", coordinator, ["BEGIN", write, check, "ROLLBACK"]),
                                              ("a write and a plain row", coordinator, ["BEGIN", write, row, "ROLLBACK"])):
            samples.setdefault(label, []).append(timed(connection, *statements))
    print_samples("tenants on shards", samples)


def time_components(rng: random.Random, edges: int) -> None:
    """Rings of 20 accounts, whose payments lie on either shard."""
    rings, coordinator, shards = edges // 200, connect(), [connect(str(HOME / name)) for name in SHARDS]
    for name, shard in zip(SHARDS, shards):
        shard.execute(f"""INSERT INTO payment SELECT r || '.' || floor(random() * 20), r || '.' || floor(random() * 20)
                          FROM generate_series(1, {rings}) r, generate_series(1, 100)""")
        shard.execute("SELECT incgraph.sync('payments')")
        timed_until(coordinator, f"EXISTS (SELECT FROM ring_{name})")
    samples: dict[str, list[float]] = {"from a payment's commit until the coordinator shows it": [], "a look-up there": []}
    trailing, reading = samples.values()
    for run in range(SLOW_RUNS):
        time.sleep(rng.random() / 5)
        rng.choice(shards).execute(f"INSERT INTO payment VALUES ('new {run}', '{rng.randint(1, rings)}.0')")
        trailing.append(timed_until(coordinator, f"EXISTS (SELECT FROM ring WHERE vertex = 'new {run}')"))
        reading.append(timed(coordinator, f"SELECT * FROM ring WHERE vertex = '{rng.randint(1, rings)}.1'"))
    print_samples("components across shards", samples)


def time_standby(rng: random.Random, edges: int) -> None:
    primary, standby = connect(), connect(str(HOME / "standby"))
    vertices, rows = make_grid(primary, edges, logged=True)
    primary.execute("""SELECT incgraph.create_view('dist', 'g', 'sssp', '{"source": 0}')""")
    primary.execute("CREATE TABLE plain AS TABLE dist; ALTER TABLE plain ADD PRIMARY KEY (vertex)")
    samples: dict[str, list[float]] = {"dist": [], "plain": []}
    for run in range(2 * RUNS + 2):
        view = list(samples)[run % 2]
        primary.execute(f"UPDATE edge SET weight = {rng.randint(1, 100)} WHERE id = {rng.randint(1, rows)}")
        position = primary.execute("SELECT pg_current_wal_flush_lsn()").fetchall()[0][0]
        timed_until(standby, f"pg_last_wal_replay_lsn() >= '{position}'")
        samples[view].append(timed(standby, f"SELECT * FROM {view} WHERE vertex = {rng.randrange(vertices)}"))
    print_samples("the first read on a standby after a change",
                  {"`sssp`": samples["dist"][1:], "a plain table": samples["plain"][1:]})


def main() -> int:
    parser = argparse.ArgumentParser("bench/run servers", description=__doc__)
    parser.add_argument("millions", type=float, help="of edges")
    edges, rng = round(parser.parse_args().millions * 1e6), random.Random(1)
    set_up_shards()
    time_standby(rng, edges)
    time_tenants(rng, edges)
    time_components(rng, edges)
    return 0


if __name__ == "__main__":
    sys.exit(main())
