"""How the saved runs in this folder were made. Once format 3 is released, they stay as they are.

Each `NAME.npz` is a run, and `answers.npz` holds what it answered before it was saved.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import dpcompare as dc
from tests.io.runs.format2.write import write

HERE = Path(__file__).parent
NAMES = ["law", "memory", "whole", "sure", "detours"]


def runs():
    paper, box = replace(dc.load("double_integrator"), horizon=2), dc.Polytope.box
    law = {"law": ["-x1 - x2"]}
    yield dc.compare(paper, "dp,bounds", controller=law, grid=16, at=[0.5, 0])
    pid = {"law": ["-x1 - x2 - total"], "memory": {"total": "total + x1"}}
    yield dc.compare(paper, "monte_carlo", controller=pid)
    stock = dc.Independent([stats.poisson(4)])
    orders = dc.FiniteInputs(np.arange(7))
    system = dc.LinearSystem([[1]], [[-1]])
    yield dc.compare(dc.Problem(system, orders, stock, box([-20], [0]), None, 12, 0.9), "dp")
    system, noise = dc.LinearSystem([[1.1]], [[1]]), dc.Independent([stats.uniform(-0.2, 0.4)])
    sure = dc.Problem(system, box([-0.3], [0.3]), noise, box([-2], [2]), None, 5, 1)
    yield dc.compare(sure, "dp", grid=100)
    yield dc.compare(replace(dc.load("delivery"), horizon=np.inf), "dp", grid=14, inputs=3)


if __name__ == "__main__":
    write(HERE, dict(zip(NAMES, runs(), strict=True)))
