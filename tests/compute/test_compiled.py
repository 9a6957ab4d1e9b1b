"""The compiled search against NumPy."""

import itertools
import math

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._compute import codegen, compiler
from dpcompare._compute.codegen import CHOICE, ITEM
from dpcompare._formula.graph import (
    FUNCTIONS,
    OPERATIONS,
    apply,
    constant,
    evaluate,
    fold,
    in_order,
    substitute,
    variable,
)
from dpcompare._methods.dp.cost import set_up_work

X, Y = variable("x", 0), variable("x", 1)
FORMULAS = {name: apply(name, *(X, Y)[: each.nin]) for name, each in FUNCTIONS.items()}
FORMULAS |= {"power": X**Y, "cube": X**3, "inverse": X**-2, "arithmetic": -X / Y + X * Y - 2}
SIZES = 0.0, 5e-324, 1e-300, 0.1, 0.5, 1.0, 2.0, 3.0, math.pi, 710.0, 9.9e7, 6e11, 1e22, math.inf
AWKWARD = [*SIZES, *(-size for size in SIZES), math.nan]


def search(rank, result, count, choices=1, **bindings):
    values, best = np.empty(count), np.empty(count, np.uint16)
    compiler.CompiledSearch(rank, result).task(bindings, choices, values, best)(0, count)
    return values, best


@pytest.mark.parametrize("name", FORMULAS)
def test_every_function_agrees_with_numpy(name):
    rng = np.random.default_rng(0)
    usual = rng.normal(size=(203, 2)) * 10.0 ** rng.integers(-2, 3, (203, 2))
    points = np.vstack([usual, list(itertools.product(AWKWARD, repeat=2))])
    columns = {x: apply("lookup", variable("column", k), ITEM) for k, x in enumerate((X, Y))}
    result = substitute([FORMULAS[name]], columns)[0]
    expected = evaluate([FORMULAS[name]], x=points)[:, 0]
    values, _ = search(constant(0), result, len(points), column=points.T)
    np.testing.assert_allclose(values, expected, rtol=1e-13, atol=1e-15 * (name in ("sin", "cos")))
    if name in ("mod", "sign"):
        assert np.array_equal(np.signbit(values[values == 0]), np.signbit(expected[values == 0]))


@pytest.mark.parametrize("name", ["exp", "tanh", "tan"])
def test_vector_code_keeps_its_digits_over_the_whole_range(name):
    # Around overflow, the last numbers before 0, the saturation of tanh and the poles of tan.
    edges = [709.78, 709.79, 708.4, 745.13, 745.14, 800, 1e308, 19.06, 25, math.log(2) / 2]
    poles = np.arange(1, 200) * math.pi / 2
    sizes = np.r_[SIZES, edges, np.geomspace(1e-320, 1e4, 4000), np.linspace(0, 750, 4001), poles]
    x = np.r_[sizes, -sizes, math.nan]
    result = apply(name, apply("lookup", variable("column", 0), ITEM))
    values, _ = search(constant(0), result, len(x), column=[x])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values, getattr(np, name)(x), rtol=1e-13, atol=5e-324)


@pytest.mark.parametrize("name", ["mod", "sin", "cos", "sign", "exp", "tanh", "tan"])
def test_a_value_that_all_items_share_agrees_with_numpy(name):
    for point in (1.0, 0.1), (-1e22, 3.0):
        values, _ = search(constant(0), FORMULAS[name], 3, x=point)
        assert values == pytest.approx(evaluate([FORMULAS[name]], x=np.array([point]))[0, 0])


@pytest.mark.parametrize("seed", range(4))
def test_long_formulas_agree_with_numpy(seed, monkeypatch):
    monkeypatch.setattr(codegen, "LONGEST_STRETCH", 7)
    monkeypatch.setattr(codegen, "LONG", 20)
    rng, count, choices = np.random.default_rng(seed), 150, 4
    table, entries = variable("table"), rng.normal(size=12)

    def interpolated(a, b):
        at = apply("floor", apply("mod", a * 3, 10))
        return apply("lookup", table, at) * b - apply("lookup", table, at + 1)

    # Terms in the item, in the choice and in both, each of which is used again much later.
    ways = [interpolated, lambda a, b: apply("sin", a) + b * 0.3, lambda a, b: apply("max", a, -b)]
    terms = [X * 0.01371 + 0.11, X * -0.02913 + 0.07, Y * 0.413 + 0.05]
    for _ in range(30):
        terms.append(ways[rng.integers(3)](*(terms[k] for k in rng.integers(len(terms), size=2))))
    rank, result = (sum(terms[first::2]) + apply("sin", X + Y) for first in (0, 1))

    items, tried = np.indices((count, choices), float)

    def by_numpy(node, *parts):
        leaves = {X: items, Y: tried, table: entries}
        return OPERATIONS[node.operation](*parts) if parts else leaves.get(node, node.value)

    ranks, results = fold([rank, result], by_numpy)
    formulas = substitute([rank, result], {X: ITEM, Y: CHOICE})
    values, best = search(*formulas, count, choices, table=[entries])
    assert best.tolist() == ranks.argmax(axis=1).tolist()
    assert values == pytest.approx(results[np.arange(count), best])


def test_the_first_of_the_best_choices_wins():
    table = np.random.default_rng(0).integers(0, 4, (21, 9)).astype(float)
    rank = apply("lookup", variable("table"), ITEM * 9 + CHOICE)
    values, best = search(rank, rank + 1, 21, 9, table=[table])
    assert best.tolist() == table.argmax(axis=1).tolist()
    assert values.tolist() == (table.max(axis=1) + 1).tolist()


@pytest.mark.parametrize("kind", ["table", "scores"])
def test_chains_of_reads_agree_with_numpy_on_any_range_of_items(kind):
    rng, count, choices = np.random.default_rng(1), 700, 5
    table = rng.uniform(0, 40, 2000).astype(np.float32).astype(float)

    def read(index):
        return apply("lookup", variable(kind), index)

    # Reads whose indices come from reads, of single entries and of runs of neighbours.
    start = apply("floor", read(ITEM)) + ITEM
    at = apply("floor", read(start + CHOICE * 3)) + start + apply("floor", read(CHOICE))
    rank = read(at) - read(at + 1) * read(at + 1 + 1) + read(start + 1)
    result = read(apply("floor", read(at + 7))) * CHOICE + rank + read(start)

    def by_numpy(item, choice):
        start = table[item].astype(int) + item
        at = table[start + 3 * choice].astype(int) + start + table[choice].astype(int)
        rank = table[at] - table[at + 1] * table[at + 2] + table[start + 1]
        return rank, table[table[at + 7].astype(int)] * choice + rank + table[start]

    items = np.arange(count)
    winners = by_numpy(items[:, None], np.arange(choices))[0].argmax(axis=1)
    compiled = compiler.CompiledSearch(rank, result)
    for first, last in [(0, count), (0, 1), (3, 11), (5, 133), (128, 256), (9, 138), (699, 700)]:
        values, best = np.full(count, -1.0), np.full(count, 99, np.uint16)
        compiled.task({kind: [table]}, choices, values, best)(first, last)
        is_done = (first <= items) & (items < last)
        assert best.tolist() == np.where(is_done, winners, 99).tolist()
        assert values == pytest.approx(np.where(is_done, by_numpy(items, winners)[1], -1))


@pytest.mark.parametrize("scheme", ["fast", "sharp"])
def test_a_function_that_cannot_be_compiled_gives_the_same_values(integrator, scheme):
    sine = np.vectorize(math.sin, otypes=[float])

    def opaque(x, u):
        angle, rate = x.T
        return np.column_stack([angle + 0.2 * rate, rate + 0.2 * (3 * u[:, 0] - sine(angle))])

    step = ["x1 + 0.2*x2", "x2 + 0.2*(3*u1 - sin(x1))"]
    systems = dc.NonlinearSystem(opaque, 2, 1), dc.NonlinearSystem.from_expressions(2, 1, step=step)
    assert [each.formulas is None for each in systems] == [True, False]
    called, compiled = (dc.solve_dp(integrator(system=each), 30, 5, scheme) for each in systems)
    assert called.values() == pytest.approx(compiled.values(), abs=1e-6)


@pytest.mark.parametrize("terms", [1, 150])
def test_the_work_of_compiling_is_foreseen(integrator, monkeypatch, terms):
    sizes, write = [], compiler.search_code

    def counting(rank, result, single, own=None):
        sizes.append(len(in_order([rank, result])))
        return write(rank, result, single, own)

    monkeypatch.setattr(compiler, "search_code", counting)
    ripple = " + ".join(f"1e-4*tanh({k + 1.37}*x1 + x2*u1)" for k in range(terms))
    step = ["x1 + 0.25*x2", f"x2 + 0.25*u1 + {ripple}"]
    problem = integrator(system=dc.NonlinearSystem.from_expressions(2, 1, step=step))
    dc.solve_dp(problem, 10, 3, "sharp").value([0.0, 0.0])
    assert 0.5 < set_up_work(problem) / sum(map(compiler.compile_cost, sizes)) < 2
