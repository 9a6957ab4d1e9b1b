"""Timing, memory, and the name of the machine."""

import importlib.util
import multiprocessing
import os
import platform
import statistics
import time
import tracemalloc
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil


def median_seconds(job: Callable[[], object], budget: float = 1.0, least: int = 3) -> float:
    """The median time of warm runs: at least `least` of them, and as many as fit in `budget` s."""
    job()
    times: list[float] = []
    while len(times) < least or sum(times) < budget:
        times.append(seconds(job))
    return statistics.median(times)


def side_by_side(jobs: Sequence[Callable[[], object]], rounds: int = 7) -> list[float]:
    """Median times of jobs that take turns, so that a slow spell of the machine hits all alike."""
    turns = [[median_seconds(job, budget=0.1, least=1) for job in jobs] for _ in range(rounds)]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def seconds(job: Callable[[], object]) -> float:
    """The time of one run."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def array_megabytes(job: Callable[[], object]) -> float:
    """The most memory that a job's arrays hold at once."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def process_megabytes() -> float:
    """The peak resident memory of this process, or its present one where no peak is kept."""
    status = Path("/proc/self/status")
    if status.exists():
        words = status.read_text().split()
        return int(words[words.index("VmHWM:") + 1]) * 1024 / 1e6
    return float(psutil.Process().memory_info().rss / 1e6)


def isolated(limit: float, function: Callable[..., Any], *arguments: object) -> Any:
    """`function(*arguments)` in a fresh process. At `limit` s it ends with `TimeoutError`."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(limit)
        except multiprocessing.TimeoutError:
            raise TimeoutError(f"not finished after {limit:g} s") from None


def require(package: str) -> None:
    """Raise `ImportError`, with the way out, unless a peer is installed."""
    if importlib.util.find_spec(package) is None:
        raise ImportError(f"{package} is not installed: pip install '.[benchmark]'")


def hardware(*packages: str) -> str:
    """One line on the processor, the memory and the versions."""
    processor, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].split(":", 1)[1].strip() if names else processor
    versions = [f"Python {platform.python_version()}"]
    for name in ("numpy", "numba", "scipy", *packages):
        try:
            versions.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            versions.append(f"no {name}")
    memory = psutil.virtual_memory().total / 2**30
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GB; {', '.join(versions)}"
