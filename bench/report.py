"""Timings as Markdown tables and SVG plots."""
import math
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure


class WrongResult(Exception):
    """A timed result differs from its reference."""


@dataclass
class Timing:
    label: str
    count: int
    median_ms: float
    mean_ms: float
    p99_ms: float
    ours: bool

    @classmethod
    def of(cls, label: str, samples: list[float], ours: bool) -> "Timing":
        ordered = sorted(samples)
        return cls(label, len(ordered), statistics.median(ordered), statistics.fmean(ordered),
                   ordered[math.ceil(0.99 * len(ordered)) - 1], ours)


def progress(message: str) -> None:
    print(f"... {message}", file=sys.stderr, flush=True)


def figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 1000 else f"{number:.3g}"


def print_table(title: str, timings: list[Timing]) -> None:
    print(f"\n| {title} | runs | median ms | mean ms | 99th percentile ms |\n|---|--:|--:|--:|--:|")
    for timing in timings:
        times = " | ".join(map(figure, (timing.median_ms, timing.mean_ms, timing.p99_ms)))
        print(f"| {timing.label} | {timing.count} | {times} |", flush=True)


def plot(title: str, timings: list[Timing], path: Path) -> None:
    """A bar to each median, and a line on to the 99th percentile."""
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "incgraph"})
    picture = Figure(figsize=(9, 1 + 0.3 * len(timings)), layout="tight")
    axes = picture.add_subplot(title=title, xscale="log", xlabel="milliseconds: median, and 99th percentile")
    axes.barh(range(len(timings)), [timing.median_ms for timing in timings],
              xerr=[[0] * len(timings), [timing.p99_ms - timing.median_ms for timing in timings]],
              color=["#2a6f97" if timing.ours else "#b0b0b0" for timing in timings],
              tick_label=[timing.label for timing in timings])
    axes.invert_yaxis()
    picture.savefig(path, metadata={"Date": None, "Creator": None})
    progress(f"drew {path}")
