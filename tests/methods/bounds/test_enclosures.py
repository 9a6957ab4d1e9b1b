"""Ranges and affine enclosures must hold at every point of every box, for every function."""

from fractions import Fraction

import numpy as np
import pytest

from dpcompare._formula.enclosure import Interval, enclose, ranges
from dpcompare._formula.graph import FUNCTIONS, apply, evaluate, in_order, variables
from dpcompare._methods.bounds.affine import bent_by, forms, middle

x, y = variables("x", 2)
FORMULAS = {
    **{name: apply(name, *(x, y)[: function.nin]) for name, function in FUNCTIONS.items()},
    **{f"power {n}": x**n for n in (-3, -2, -0.5, 0, 0.5, 1.5, 2, 3, 4)},
    "sum": x + y,
    "difference": -x - y,
    "product": x * y,
    "quotient": x / y,
    "power": x**y,
    "choice": apply("if_less", x, y, x * x, apply("sqrt", y + 1)),
    "wrapped": apply("mod", x + 0.1 * y, 1.3),
}


def boxes(rng, count=1500):
    """Boxes of every width. Many end on whole numbers, where the kinks, jumps and poles are."""
    low = rng.normal(size=(count, 2)) * rng.choice([0.5, 3, 40], (count, 1))
    high = low + rng.choice([0, 1e-9, 0.01, 0.5, 8], (count, 2)) * rng.random((count, 2))
    low = np.where(rng.random((count, 2)) < 0.2, np.floor(low), low)
    return low, np.where(rng.random((count, 2)) < 0.2, np.ceil(high), high)


def check(formula, rng):
    """Both enclosures hold at corners and at inner points. Returns the share that is finite."""
    low, high = boxes(rng)
    sides = list(map(Interval, low.T, high.T))
    (whole,), (form,) = ranges([formula], {"x": sides}), forms([formula], {"x": sides})
    centre, radius = middle(Interval(low, high))
    for _ in range(12):
        points = np.clip(low + (high - low) * rng.uniform(-0.3, 1.3, low.shape), low, high)
        values = evaluate([formula], x=points)[:, 0]
        overflows = ~np.isfinite(evaluate(in_order([formula]), x=points)).all(axis=1)
        values[~np.isfinite(values)] = np.nan
        # A function's floating-point value may differ from the true one in the last places.
        play = 1e-13 * np.abs(values)
        for (least, most), excused in ((whole, overflows), (form.range, False)):
            inside = (least <= values + play) & (values - play <= most)
            assert (inside | np.isnan(least) | excused).all()
        t = (points - centre) / np.where(radius > 0, radius, 1)
        plane = form.centre + sum(slope * t[:, i] for (_, i), slope in form.slopes.items())
        assert ((np.abs(values - plane) <= form.remainder + play) | np.isinf(form.remainder)).all()
    return np.mean(np.isfinite(form.remainder))


@pytest.mark.parametrize("name", FORMULAS)
def test_every_function(name):
    assert check(FORMULAS[name], np.random.default_rng(0)) > 0.15


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(30))
def test_random_compositions(seed):
    rng, nodes = np.random.default_rng(seed), [x, y, x - 0.3 * y]
    for _ in range(5):
        name = rng.choice([*FUNCTIONS, *["add", "multiply", "divide"] * 4])
        count = FUNCTIONS[name].nin if name in FUNCTIONS else 2
        nodes.append(apply(str(name), nodes[-1], *rng.choice(nodes, count - 1)))
    check(nodes[-1], rng)


def test_arithmetic_is_rounded_outward():
    points = np.random.default_rng(0).normal(size=(200, 2))
    lower, upper = enclose([x + y, x - y, x * y, x / y, x**3], x=(points, points))
    for (a, b), lows, highs in zip(points, lower, upper, strict=True):
        a, b = Fraction(a), Fraction(b)
        for low, exact, high in zip(lows, (a + b, a - b, a * b, a / b, a**3), highs, strict=True):
            assert Fraction(low) <= exact <= Fraction(high)
    assert (upper - lower <= 1e-14 * np.abs(upper)).all()


def test_exact_results_stay_exact():
    formulas = [apply("min", x + 0.6, 1), 1 - x**2, apply("sqrt", 0.3 * x), -x]
    lower, upper = enclose(formulas, x=(np.zeros((1, 1)), np.ones((1, 1))))
    assert lower.tolist() == [[0.6, 0, 0, -1]]
    assert upper[0, [0, 1, 3]].tolist() == [1, 1, 0]


def test_endless_sides_and_undefined_values():
    box = np.array([[2.0, -np.inf]]), np.array([[np.inf, np.inf]])
    lower, upper = enclose([x**2 + y**2, apply("sin", y), apply("sin", 1 / y), 1 / x], x=box)
    assert lower[0] == pytest.approx([4, -1, -np.inf, 0])
    assert upper[0] == pytest.approx([np.inf, 1, np.inf, 0.5])


def test_the_remainder_is_second_order_and_a_jump_stays_local():
    def remainder(formula, width, length):
        box = [Interval(*np.array([1 - width, 1 + width])), Interval(*np.array([0.0, length]))]
        return forms([formula], {"x": box})[0].remainder

    smooth = apply("sin", x) * apply("exp", y) / (2 + x)
    assert remainder(smooth, 0.02, 0.02) / remainder(smooth, 0.01, 0.01) == pytest.approx(4, 0.05)
    assert remainder(apply("floor", x) + 3 * y, 0.01, 100) == pytest.approx(0.5)
    assert bent_by([apply("floor", x) + 3 * y / 2]) == {("x", 0)}
