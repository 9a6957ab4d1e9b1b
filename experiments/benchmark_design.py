"""Sizing a part with `find`."""

import time
from pathlib import Path

import pandas as pd

import dpcompare as dc

from .measure import hardware
from .output import write_table

MAGLEV = Path(__file__).with_name("plant_problems") / "maglev.toml"
START, LIMITS, RUNS = (0.011, 0.1), (0.5, 3.0), 20_000


def design(out: Path) -> None:
    """The least current with which maglev catches a ball that is low and falling."""
    start = time.perf_counter()
    run = dc.compare(
        lambda limit: dc.load(MAGLEV, constants={"limit": limit}), at=START, find={"limit": LIMITS}
    )
    seconds, found = time.perf_counter() - start, run.report["found"]
    row = {
        "Limit (A)": str(found["value"]),
        "Misses at (A)": str(found["misses"]["value"]),
        "Values tried": len(found["tried"]),
        "Seconds": seconds,
        "Success": f"{dc.simulate(run.problem, run.controller(START), START, RUNS).estimate:.4f}",
    }
    write_table(
        pd.DataFrame([row]),
        out / "benchmark_design",
        "Sizing an amplifier",
        f"The least limit on maglev's current, from {LIMITS[0]:g} to {LIMITS[1]:g} A, at which the "
        f"state {START} reaches β = 0.99. The time includes the full run at that limit. Success is "
        f"that of its controller in {RUNS:,} further runs.",
        f"{hardware()}.",
    )
