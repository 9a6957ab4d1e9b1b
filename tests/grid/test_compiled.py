"""The compiled search against NumPy, and the files that keep its code."""

import math

import numpy as np
import pytest

import dpcompare as dc
from dpcompare._grid import compiler
from dpcompare._grid.codegen import CHOICE, ITEM
from dpcompare._model.formula import FUNCTIONS, apply, constant, evaluate, substitute, variable

X, Y = variable("x", 0), variable("x", 1)
FORMULAS = {name: apply(name, *(X, Y)[: each.nin]) for name, each in FUNCTIONS.items()}
FORMULAS |= {"power": X**Y, "cube": X**3, "inverse": X**-2, "arithmetic": -X / Y + X * Y - 2}


def search(rank, result, count, choices=1, **bindings):
    values, best = np.empty(count), np.empty(count, np.uint16)
    compiler.CompiledSearch(rank, result).task(bindings, choices, values, best)(0, count)
    return values, best


@pytest.mark.parametrize("name", FORMULAS)
def test_every_function_agrees_with_numpy(name):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(203, 2)) * 10.0 ** rng.integers(-2, 3, (203, 2))
    points[:6] = [(0, 1), (-1, 1), (1, -1), (2, 2), (-3, 2), (np.pi, 0.5)]
    columns = {x: apply("lookup", variable("column", k), ITEM) for k, x in enumerate((X, Y))}
    result = substitute([FORMULAS[name]], columns)[0]
    with np.errstate(all="ignore"):
        expected = evaluate([FORMULAS[name]], x=points)[:, 0]
    values, _ = search(constant(0), result, len(points), column=points.T)
    np.testing.assert_allclose(values, expected, rtol=1e-11, atol=1e-13)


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


def test_a_damaged_file_of_code_is_written_again(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_cache_folder", lambda: tmp_path)

    def squares():
        compiler._engine_for.cache_clear()
        return search(constant(0), ITEM * ITEM, 3)[0].tolist()

    assert squares() == [0, 1, 4]
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    path.write_bytes(whole[:-40])
    assert squares() == squares() == [0, 1, 4]
    assert path.read_bytes() == whole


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
