"""Noise as a function of standard normal draws, against each distribution's own tails."""

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc


@pytest.mark.parametrize(
    "axis", [stats.laplace(1, 0.04), stats.t(3), stats.cauchy(), stats.gamma(2), stats.uniform()]
)
def test_a_draw_has_the_tail_of_its_normal_one(axis):
    normals = np.linspace(0.001, 7.3, 50)[:, None]
    noise, tails = dc.Independent([axis]), stats.norm.sf(normals)
    assert axis.sf(noise.from_normals(normals)) / tails == pytest.approx(1, rel=3e-3)
    assert axis.cdf(noise.from_normals(-normals)) / tails == pytest.approx(1, rel=3e-3)


def test_a_discrete_draw_steps_where_its_tail_says():
    axis, counts = stats.binom(40, 0.4), np.arange(17, 40)[:, None]
    edges, noise = stats.norm.isf(axis.sf(counts)), dc.Independent([axis])
    assert (noise.from_normals(edges - 1e-6) == counts).all()
    assert (noise.from_normals(edges + 1e-6) == counts + 1).all()


def test_each_row_of_a_log_is_equally_likely():
    rng = np.random.default_rng(0)
    log = rng.normal(size=(23, 3))
    normals = rng.normal(size=(230_000, 3))
    drawn = dc.Samples(log).from_normals(normals)
    rows, counts = np.unique(drawn[:, 0], return_counts=True)
    assert (rows == np.sort(log[:, 0])).all()
    assert counts == pytest.approx(10_000, abs=400)
    assert ((drawn * normals).mean(axis=0) > 0.2).all()
