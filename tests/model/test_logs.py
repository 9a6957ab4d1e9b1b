"""A log earns a guarantee only if it supports one, and an honest log nearly always does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import dpcompare as dc
from dpcompare._errors import NotApplicableError
from dpcompare._model.noise.logs import resolution_of

ROWS = 5000


def normal(rng, rows=ROWS):
    return rng.normal(0, 0.05, rows)


def filtered(rng, memory):
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], normal(rng, 2 * ROWS))[ROWS:]


def aiming(scalar, draws, target, **options):
    noise, target = dc.Samples(draws, **options), dc.Polytope.box([-target], [target])
    return scalar(push=0.5, noise=noise, target=target, beta=0.99)


@pytest.mark.parametrize("seed", range(5))
def test_a_rounded_log(seed, scalar):
    """The truth at 0 is 0.972 for a target of ±0.11, and 0.9986 for ±0.16."""
    draws = normal(np.random.default_rng(seed)).round(1)
    assert not dc.solve_lagrangian(aiming(scalar, draws, 0.11)).region.contains([0])
    solution = dc.solve_lagrangian(aiming(scalar, draws, 0.16))
    assert solution.region.contains([0])
    assert "rounded to steps of 0.1" in solution.note
    assert dc.solve_lagrangian(aiming(scalar, draws, 0.11, resolution=0)).region.contains([0])


@pytest.mark.parametrize(
    ("write", "step"),
    [
        (lambda w: w.round(2), 0.01),
        (lambda w: w.round(2).astype(np.float32), 0.01),
        (lambda w: np.rint(w / 0.0244) * 0.0244 - 0.003, 0.0244),
        (lambda w: np.diff(np.cumsum(w).round(2) + 100), 0.01),
        (lambda w: np.append(w.round(1), 0.0123), 0.1),
        (lambda w: np.array([float(f"{each:.1g}") for each in w]), 0.1),
        (lambda w: w, 0),
        (lambda w: w.clip(-0.05, 0.05), 0),
        (lambda w: (1 + w) * (w > 0.08), 0),
        (lambda w: 0 * w + 0.5, 0),
    ],
)
def test_the_resolution_is_read_off_the_log(write, step):
    column = write(normal(np.random.default_rng(0))).astype(np.float64)
    assert resolution_of(column) == pytest.approx(step, abs=1e-4)


def test_rounding_widens_an_ellipsoid_in_every_direction():
    rng = np.random.default_rng(0)
    draws = np.outer(rng.normal(size=ROWS), [1, 2, 0]) + rng.normal(size=(ROWS, 3)) * [0.01, 0, 0]
    exact, wide = (dc.Samples(draws, resolution=each).holding(0.9) for each in (0, [0.2, 0, 0.4]))
    directions = rng.normal(size=(500, 3))
    least = exact.support(directions) + np.abs(directions) @ [0.1, 0, 0.2]
    assert (wide.support(directions) >= least).all()
    assert np.median(wide.support(directions) / least) < 1.4


DEPENDENT = {
    "memory": (lambda rng: filtered(rng, 0.99), "depends on its own value 1 row before"),
    "short memory": (lambda rng: filtered(rng, 0.2), "depends"),
    "rounded memory": (lambda rng: filtered(rng, 0.9).round(1), "depends"),
    "differences": (lambda rng: np.diff(normal(rng)), "depends"),
    "two logs in turns": (lambda rng: np.c_[filtered(rng, 0.9), filtered(rng, 0.9)].ravel(), "dep"),
    "gusts": (lambda rng: normal(rng) * np.exp(10 * filtered(rng, 0.98)), "depends"),
    "a delayed copy": (lambda rng: np.c_[(w := normal(rng))[1:], w[:-1]], "on column 1"),
    "held": (lambda rng: normal(rng, 500).repeat(10), "comes 10 times"),
    "held unevenly": (lambda rng: normal(rng, 40).repeat(rng.integers(5, 20, 40)), "depends"),
    "shuffled copies": (lambda rng: rng.permutation(normal(rng, 500).round(2).repeat(10)), "10 t"),
    "sorted copies": (lambda rng: np.sort(normal(rng, 500).repeat(10)), "comes 10 times"),
    "overlapping exports": (lambda rng: np.r_[(w := normal(rng))[:3000], w[2000:]], "differ"),
    "resampled": (lambda rng: rng.choice(normal(rng, 500), ROWS), "rows differ"),
    "a trend": (lambda rng: normal(rng) + np.linspace(0, 0.03, ROWS), "drifts|depends"),
    "a growing spread": (lambda rng: normal(rng) * np.linspace(1, 1.6, ROWS), "drifts|depends"),
}


@pytest.mark.parametrize(("make", "reason"), DEPENDENT.values(), ids=DEPENDENT)
def test_dependent_rows_earn_no_guarantee(make, reason):
    for seed in range(5):
        noise = dc.Samples(make(np.random.default_rng(seed)))
        with pytest.raises(NotApplicableError, match=f"no guarantee.*({reason})"):
            noise.holding(0.9)
        assert "which they are not" in noise.estimate_caveat


@pytest.mark.parametrize("kind", ["memory", "held"])
def test_a_dependent_log_never_gives_a_yes(kind, scalar):
    """The truth at 0 is 0.984."""
    problem = aiming(scalar, DEPENDENT[kind][0](np.random.default_rng(0)), 0.12)
    report = dc.compare(problem, at=[[0]], grid=100, threads=1).report
    assert report["at"][0]["answer"] != "yes"
    assert "not independent" in str(report)


HONEST = {
    "normal": normal,
    "short": lambda rng: rng.normal(size=(130, 2)),
    "many axes": lambda rng: rng.normal(size=(500, 6)) @ rng.normal(size=(6, 6)),
    "heavy": lambda rng: stats.cauchy.rvs(size=ROWS, random_state=rng),
    "sorted": lambda rng: -np.sort(normal(rng)),
    "sorted by a column": lambda rng: (w := rng.normal(size=(999, 2)).cumsum(1))[w[:, 1].argsort()],
    "sorted by size": lambda rng: (w := rng.normal(size=(999, 2)))[np.hypot(*w.T).argsort()],
    "coarse": lambda rng: normal(rng).round(1),
    "fine": lambda rng: normal(rng).round(4),
    "finer": lambda rng: normal(rng).round(5),
    "three digits": lambda rng: np.array([float(f"{each:.3g}") for each in normal(rng, 2000)]),
    "two values": lambda rng: rng.choice([-0.1, 0.3], 200),
    "odd values, sorted": lambda rng: np.sort(rng.choice(rng.normal(size=20), ROWS)),
    "rare": lambda rng: np.c_[normal(rng), rng.random(ROWS) < 0.005],
    "mostly zero": lambda rng: normal(rng).round(4) * (rng.random(ROWS) < 0.3),
    "a constant axis": lambda rng: np.c_[normal(rng), np.zeros(ROWS)],
}


@pytest.mark.parametrize("make", HONEST.values(), ids=HONEST)
def test_honest_logs_keep_their_guarantee(make):
    for seed in range(8):
        assert dc.Samples(make(np.random.default_rng(seed))).holding(0.9) is not None


def test_exact_atoms_may_be_many():
    rng = np.random.default_rng(0)
    atoms = rng.uniform(-1, 1, 300)
    held = dc.Samples(rng.choice(atoms, ROWS), resolution=0).holding(0.99)
    assert_allclose(held.support(np.array([[1.0], [-1]])), 1, atol=0.05)


@pytest.mark.parametrize("resolution", [-1, [1, 2, 3], np.nan])
def test_a_faulty_resolution(resolution):
    with pytest.raises(dc.ProblemError, match=r"noise\.resolution"):
        dc.Samples(np.zeros((5, 2)), resolution=resolution)
