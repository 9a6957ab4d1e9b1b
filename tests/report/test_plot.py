import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy.stats import norm

import dpcompare as dc
from dpcompare._report.styles import STYLES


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
        "Algorithm 1",
        "Planned set",
        "Min-max DP",
        "Probability\n0.1, 0.5, 0.9, 0.99, 0.999",
        "Runs, DP controller",
        "State: yes",
        "State: no",
    ]
    FigureCanvasAgg(axes.figure).draw()
    legend = axes.get_legend().get_window_extent()
    assert axes.get_window_extent().x1 < legend.x0 < legend.x1 <= axes.figure.bbox.x1
    assert axes.figure.canvas.manager is None  # pyplot does not know of it


def test_each_set_is_drawn_where_it_is(double_integrator):
    run = dc.compare(replace(double_integrator, horizon=3), grid=41)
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


def test_unbounded_and_empty_sets_and_obstacles(double_integrator):
    half = dc.Polytope([[1, 0]], [1])
    axes = dc.compare(
        replace(double_integrator, safe=half, target=half, horizon=1), "lagrangian"
    ).plot(window=([-50, -1], [2, 1]))
    assert colours_at(axes, [[-49, 0], [1.6, 0]]) == [*fills("lagrangian"), "#ffffff"]
    axes = dc.compare(replace(double_integrator, horizon=9), "lagrangian").plot()
    assert "Algorithm 1 (empty)" in axes.get_legend_handles_labels()[1]
    wall = dc.Polytope.box([0, 0], [0.5, 0.5])
    axes = dc.compare(replace(double_integrator, avoid=[wall]), "dp", grid=20).plot()
    assert "Obstacle" in axes.get_legend_handles_labels()[1]
    assert any(np.allclose(patch.get_path().vertices.max(axis=0), 0.5) for patch in axes.patches)


def test_the_view_takes_in_a_near_state_but_not_a_far_one(double_integrator):
    run = dc.compare(double_integrator, "lagrangian", at=[[2, 0], [1e300, -1e300]])
    np.testing.assert_allclose(run.plot().viewLim, [[-1.18, -1.12], [2.18, 1.12]])


def test_names_are_plain_text(double_integrator):
    names = [r"$\nonsense{$", "cost in $ and $"]
    problem = replace(
        double_integrator, name="$_^$\x1b[2J", state_names=names, state_units=["$", ""]
    )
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
def test_bad_options_are_named(double_integrator, options, words):
    with pytest.raises(dc.ProblemError, match=words):
        dc.compare(double_integrator, "lagrangian").plot(**options)


@pytest.fixture(scope="module")
def plane():
    """One step of x + w with no input, so the value is a product of normal probabilities."""
    return dc.Problem(
        system=dc.LinearSystem(np.eye(2)),
        inputs=None,
        noise=dc.Gaussian([0, 0], 0.04 * np.eye(2)),
        safe=box([-2, -2], [2, 2]),
        target=box([-1, -3], [1, 3]),
        horizon=1,
        beta=0.8,
        state_names=["x", "y"],
        state_units=["m", "m"],
    )


def box(lower, upper):
    return dc.Polytope.box(lower, upper)


def labels(axes):
    return axes.get_legend_handles_labels()[1]


def covers(axes, kind, points):
    """Which points the patches in a style wind round."""
    edge = to_rgba(STYLES[kind].edge)
    paths = [each.get_path() for each in axes.patches if each.get_edgecolor() == edge]
    loops = [Path(loop) for path in paths for loop in path.to_polygons()]
    return (sum(loop.contains_points(points) * 1 for loop in loops) % 2 == 1).tolist()


def test_contours_and_their_labels_lie_at_their_probabilities(plane):
    axes = dc.solve_dp(plane, grid=60).plot()
    to_data = axes.transAxes + axes.transData.inverted()
    written = {
        float(text.get_text()): to_data.transform(text.get_position()) for text in axes.texts
    }
    assert written.keys() == {0.1, 0.9, 0.99, 0.999}  # 0.5 lies on the edge of the target
    for level, (x, _) in written.items():
        assert abs(x) == pytest.approx(1 - 0.2 * norm.ppf(level), abs=0.02)
    drawn = np.abs(np.vstack(axes.collections[0].get_segments())[:, 0])
    assert np.abs(drawn[:, None] - (1 - 0.2 * norm.ppf([*written, 0.5]))).min(axis=1).max() < 0.02


@pytest.mark.parametrize(
    ("units", "height", "aspect"),
    [(["m", "m"], 6, 1), (["m", "m/s"], 2, "auto"), (["m", "m"], 90, "auto"), ([], 2, 1)],
)
def test_scales_are_equal_where_the_units_agree(plane, units, height, aspect):
    safe = box([-2, -height], [2, height])
    problem = replace(plane, state_units=units, safe=safe, target=safe)
    assert dc.solve_lagrangian(problem).plot().get_aspect() == aspect


def test_a_narrow_band_shows_beside_the_edges_that_lie_on_it(plane):
    axes = dc.compare(plane, "dp,bounds,inner,outer", grid=200).plot(contours=False)
    edge = 1 - 0.2 * norm.ppf(0.8)
    across = colours_at(axes, np.linspace([edge - 0.05, 0], [edge + 0.05, 0], 21))
    assert STYLES["band"].fill in across[:10]
    assert STYLES["band"].fill in across[11:]


def test_a_wide_band_does_not_hide_the_estimate(plane):
    run = dc.compare(replace(plane, horizon=3), "dp,bounds", grid=8)
    ray = np.linspace([0, 0], [0.99, 0], 200)
    both = ray[(run.bounds.lower(ray) < 0.8) & run.dp.contains(ray)]
    assert len(both) > 30
    colours = colours_at(run.plot(contours=False), both[10:-10])
    assert colours.count(STYLES["dp"].fill) > len(colours) / 4


def test_a_run_with_no_settings_keeps_its_section_off_the_walls(cube):
    def through(floor, **settings):
        safe, target = box([-4, -4, floor], [4, 4, 8]), box([-1, -2, 0], [1, 2, 6])
        run = dc.compare(replace(cube, safe=safe, target=target), **settings)
        return run.plot().get_title()

    assert through(0, effort=0.01).endswith("up = 3")
    assert through(-1, effort=0.01).endswith("up = 0")
    assert through(0, methods="lagrangian").endswith("up = 0")


def test_on_a_line_each_state_stands_at_its_probability(line):
    def marked(methods):
        axes = dc.compare(line, methods, at=[[0.0], [1.5]]).plot()
        found = [each.get_xydata() for each in axes.lines if each.get_label().startswith("State")]
        return axes, np.vstack(found)

    assert marked("dp,inner,outer")[1] == pytest.approx(np.array([[0, 1], [1.5, 0.5]]), abs=0.01)
    axes, points = marked("inner,outer")
    rows = {tick.get_text(): tick.get_position()[1] for tick in axes.get_yticklabels()}
    assert set(points[:, 1]) == {rows["States"]}
    assert "0.0" not in rows


def test_curved_sets_unions_and_timed_obstacles(plane):
    def where(*texts):
        return dc.Inequalities(texts, ["x", "y"])

    problem = replace(
        plane,
        safe=where("x^2 + y^2 <= 4"),
        target=[where("(x - 1)^2 + y^2 <= 0.25"), box([-1.5, 0], [-1, 1])],
        avoid=[
            where("x^2 + (y + 1)^2 <= 0.25", "x^2 + (y + 1)^2 >= 0.04"),
            dc.Obstacle(box([0, 1], [0.5, 1.5]), (1, 1)),
        ],
    )
    axes = dc.solve_dp(problem, grid=20).plot()
    assert covers(axes, "safe", [[1.4, 1.4], [1.43, 1.43]]) == [True, False]
    assert covers(axes, "target", [[1.3, 0.3], [1.4, 0.4], [-1.2, 0.5], [0, 0.3]]) == [1, 0, 1, 0]
    assert covers(axes, "avoid", [[0.3, -1], [0.1, -1], [0.2, 1.2]]) == [True, False, False]
    assert covers(axes, "timed", [[0.2, 1.2]]) == [True]
    assert "step 1" in [text.get_text() for text in axes.texts]


def test_a_set_and_the_runs_cross_a_periodic_seam(plane):
    problem = replace(
        plane,
        system=dc.LinearSystem(np.eye(2), offset=[0.5, 0]),
        noise=dc.Gaussian([0, 0], 1e-4 * np.eye(2)),
        periodic=["x"],
        target=box([1.5, -1], [2.9, 1]),
        horizon=3,
    )
    axes = dc.compare(problem, "dp", grid=40, at=[5.2, 0], runs=5).plot()
    assert axes.get_xlim() == (-2, 2)
    assert covers(axes, "target", [[1.7, 0], [-1.2, 0], [-1, 0]]) == [True, True, False]
    runs, state = (each.get_xdata() for each in axes.lines if each.get_label()[:4] != "Prob")
    assert state == pytest.approx([1.2])
    assert np.nanmax(np.abs(np.diff(runs))) < 0.6
    assert (np.nanmin(runs), np.nanmax(runs)) == (-2, 2)


def test_with_no_target_only_the_safe_set_is_named(plane):
    axes = dc.solve_lagrangian(replace(plane, target=None)).plot()
    assert labels(axes) == ["Safe set", "Algorithm 1"]


def test_runs_follow_the_modes_of_a_task():
    problem = dc.load("delivery")
    axes = dc.compare(problem, "dp", grid=24, inputs=3, at=[4, 0], runs=10).plot()
    assert "no deadline" in axes.get_title()
    assert {"pickup", "loss", "dropoff"} <= {text.get_text() for text in axes.texts}
    empty, loaded = (each for each in axes.lines if each.get_label().startswith("Runs"))
    assert loaded.get_label().endswith("stage 1: after pickup")
    for line, place in ((empty, -2), (loaded, 0)):
        points = line.get_xydata()
        legs = np.split(points, np.flatnonzero(np.isnan(points[:, 0])) + 1)[:-1]
        assert problem.regions["pickup"].contains([leg[place] for leg in legs]).all()


def test_the_picture_of_an_automatic_run_is_its_answer(plane):
    run = dc.compare(plane, effort=0.1)
    points = np.linspace([0.003, 0], [1.5, 0], 60)
    for level in (None, -2.0, 2.0):  # wherever simulation puts the edge, the proofs have their say
        run.report["answer"]["level"] = level
        run = type(run)(run._result)
        axes = run.plot()
        assert covers(axes, "dp", points) == run.contains(points).tolist()
        assert "DP level set" not in labels(axes)


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("panels", [1, 3])
def test_the_legend_stays_inside_the_callers_figure(everything, layout, panels):
    figure = Figure(figsize=(6.4, 4.8), layout=layout)
    last = figure.subplots(1, panels, squeeze=False)[0, -1]
    assert everything.plot(ax=last, methods="lagrangian,outer") is last
    FigureCanvasAgg(figure).draw()
    assert all(
        figure.bbox.contains(*each) for each in last.get_legend().get_window_extent().corners()
    )


def test_each_solution_draws_itself_and_says_what_it_is(everything):
    for name, about in everything._result.methods.items():
        solution = getattr(everything, name)
        assert about.sets[0].title in labels(solution.plot(contours=False))
        assert f"{about.sets[0].noun} has area {everything.report[name]['volume']:.4g}" in repr(
            solution
        )


def test_regions_draw_themselves_on_shared_axes(everything):
    triangle = dc.Polytope.from_vertices([[0, 0], [4, 0], [0, 1]])
    axes = triangle.plot(label="mine", fc="red")
    assert everything.inner.region.plot(axes) is axes
    assert colours_at(axes, [[3, 0.1], [3, 0.9]]) == ["#ff0000", "#ffffff"]
    assert axes.patches[1].get_path().contains_point([-0.5, 0])
    assert axes.get_xlim()[0] < -1 < 4 < axes.get_xlim()[1]
    assert repr(triangle) == "<Polytope of 3 rows in 2 dimensions, which has area 2>"
    assert "is empty" in repr(dc.Polytope.empty(2))

    axes = box([0, 0, 4], [1, 2, 6]).plot()
    assert (axes.get_title(), axes.get_ylabel()) == ("Section with x3 = 5", "x2")
    for odd in (box([0], [1]), dc.Polytope([[1, 1]], [0]), box([1, 1], [1, 1])):
        assert np.isfinite(odd.plot().patches[0].get_xy()).all()
    assert np.isnan(dc.Polytope.empty(3).plot().patches[0].get_xy()).all()
