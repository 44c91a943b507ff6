"""A generated road network in the table `edge`: two-way streets with random lengths, a fifth of them missing."""
from typing import Any

import psycopg

from report import progress

Connection = psycopg.Connection[tuple[Any, ...]]


def connect(host: str | None = None) -> Connection:
    return psycopg.connect(host=host, autocommit=True, prepare_threshold=None)


def make_grid(connection: Connection, edges: int, logged: bool) -> tuple[int, int]:
    """Makes the table and the graph `g`. Returns the numbers of vertices and of rows, whose ids start at 1."""
    side = round((edges / 3.2) ** 0.5)
    progress(f"making {edges:,} edges")
    connection.execute(f"""
        SET maintenance_work_mem = '1GB'; SELECT setseed(0);
        CREATE {'' if logged else 'UNLOGGED'} TABLE edge AS SELECT row_number() OVER () AS id, v AS source, v + step AS target,
            1 + floor(random() * 100) AS weight
        FROM (SELECT generate_series(0, {side ** 2 - 1}) AS v) vertices, unnest(ARRAY[1, -1, {side}, -{side}]) step
        WHERE hashint8(2 * v::bigint + step) % 5 <> 0 OR v < {side};
        ALTER TABLE edge ADD PRIMARY KEY (id); ANALYZE edge;
        SELECT incgraph.create_graph('g', 'edge', weight => 'weight')""")
    return side ** 2, connection.execute("SELECT max(id) FROM edge").fetchall()[0][0]
