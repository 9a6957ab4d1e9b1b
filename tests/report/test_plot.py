import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import dpcompare as dc
from dpcompare._report.plot import STYLES


def colours_at(axes, points):
    """The colours of the finished picture at points given in the axes' own units."""
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    return [to_hex(pixels[int(y), int(x), :3] / 255) for x, y in axes.transData.transform(points)]


def fills(*kinds):
    return [STYLES[kind][0] for kind in kinds]


def test_one_picture_holds_all_that_ran_and_its_legend_hides_nothing(everything):
    axes = everything.plot()
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        "Safe set and target",
        "Outer set",
        "Proved band",
        "DP level set",
        "Inner set",
        "Min-max DP",
        "Algorithm 1",
        "Runs, DP controller",
        "State: yes",
        "State: no",
    ]
    FigureCanvasAgg(axes.figure).draw()
    legend = axes.get_legend().get_window_extent()
    assert axes.get_window_extent().x1 < legend.x0 < legend.x1 <= axes.figure.bbox.x1
    assert axes.figure.canvas.manager is None  # pyplot does not know of it


def test_each_set_is_drawn_where_it_is(integrator):
    run = dc.compare(replace(integrator, horizon=3), grid=41)
    points = [[0.1, 0.05], [0.8, 0], [0.8, 0.8], [1.06, 0]]
    assert colours_at(run.plot(), points) == [*fills("lagrangian", "dp", "safe"), "#ffffff"]
    assert colours_at(run.plot(methods="dp"), points[:1]) == fills("dp")


def test_the_inner_set_is_filled_when_it_stands_alone(everything):
    assert colours_at(everything.plot(methods="inner,outer"), [[-0.5, 0]]) == fills("inner alone")


def test_the_band_lies_between_the_proved_sets(line):
    square = dc.Polytope.box([-1, -1], [1, 1])
    system, noise = dc.LinearSystem(np.eye(2), [0, 0]), dc.Gaussian([0, 0], 0.01 * np.eye(2))
    problem = replace(line, system=system, noise=noise, safe=square, target=square, horizon=3)
    run = dc.compare(problem, "bounds", grid=8)
    ray = np.linspace([0, 0], [0.99, 0.99], 400)
    band = ray[(run.bounds.lower(ray) < 0.8) & (run.bounds.upper(ray) >= 0.8)]
    assert colours_at(run.plot(), [band[len(band) // 2]]) == fills("band")


def test_a_section_in_the_order_asked_for_on_the_callers_axes(cube):
    left, right = Figure().subplots(1, 2)
    run = dc.compare(cube, "lagrangian", at=[0.5, 1, 5])
    assert run.plot(right, section={"up": None, "east": None}, legend=False) is right
    assert (right.get_xlabel(), right.get_ylabel()) == ("up (ft)", "east (m)")
    assert "Section with north = 0" in right.get_title()
    assert colours_at(right, [[4, -0.5], [2, 0], [4, 2]]) == fills("lagrangian", "safe", "safe")
    assert right.get_legend() is None
    assert "State: yes (projected)" in right.get_legend_handles_labels()[1]
    assert not left.has_data()


def test_a_line_shows_the_value_and_a_bar_for_each_set(line):
    axes = dc.compare(line, "all").plot(window=(-3, 3), title="Mine")
    assert (axes.get_xlim(), axes.get_title()) == ((-3, 3), "Mine")
    (curve,) = [each for each in axes.lines if each.get_label() == "DP estimate"]
    assert np.interp(1.5, *curve.get_data()) == pytest.approx(0.5, abs=0.01)
    bars = {tick.get_text(): tick.get_position()[1] for tick in axes.get_yticklabels()}
    for title, kind in (("DP level set", "dp"), ("Algorithm 1", "lagrangian")):
        points = [[1.3, bars[title]], [1.5, bars[title]]]
        assert colours_at(axes, points) == [*fills(kind), "#ffffff"]


def test_unbounded_and_empty_sets_and_obstacles(integrator):
    half = dc.Polytope([[1, 0]], [1])
    axes = dc.compare(replace(integrator, safe=half, target=half, horizon=1), "lagrangian").plot(
        window=([-50, -1], [2, 1])
    )
    assert colours_at(axes, [[-49, 0], [1.6, 0]]) == [*fills("lagrangian"), "#ffffff"]
    axes = dc.compare(replace(integrator, horizon=9), "lagrangian").plot()
    assert "Algorithm 1 (empty)" in axes.get_legend_handles_labels()[1]
    wall = dc.Polytope.box([0, 0], [0.5, 0.5])
    axes = dc.compare(replace(integrator, avoid=[wall]), "dp", grid=20).plot()
    assert "Obstacle" in axes.get_legend_handles_labels()[1]
    assert any(np.allclose(patch.get_xy().max(axis=0), 0.5) for patch in axes.patches)


def test_the_view_takes_in_a_near_state_but_not_a_far_one(integrator):
    run = dc.compare(integrator, "lagrangian", at=[[2, 0], [1e300, -1e300]])
    np.testing.assert_allclose(run.plot().viewLim, [[-1.18, -1.12], [2.18, 1.12]])


def test_names_are_plain_text(integrator):
    names = [r"$\nonsense{$", "cost in $ and $"]
    problem = replace(integrator, name="$_^$\x1b[2J", state_names=names, state_units=["$", ""])
    run = dc.compare(problem, "lagrangian")
    axes = run.plot()
    axes.figure.savefig(io.BytesIO(), format="png", dpi=30)  # As mathematics, these would raise.
    assert axes.get_xlabel() == r"$\nonsense{$ ($)"
    assert "\x1b" not in axes.get_title() + str(run)


def test_the_styles_differ_in_grey():
    nested = fills("safe", "dp", "band", "lagrangian")
    greys = [np.dot(to_rgb(colour), [0.299, 0.587, 0.114]) for colour in nested]
    assert (np.diff(greys) < -0.07).all()
    lines = ["target", "outer", "dp", "inner", "minmax"]
    assert len({STYLES[kind][2] for kind in lines}) == len(lines)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"methods": "dp"}, "only lagrangian ran"), ({"window": [0, 1]}, "window must be")],
)
def test_bad_options_are_named(integrator, options, words):
    with pytest.raises(dc.ProblemError, match=words):
        dc.compare(integrator, "lagrangian").plot(**options)
