"""`report.html`, in a real browser. What it shows is compared with closed forms and with Python."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy.stats import norm

import dpcompare as dc
from dpcompare._study.section import Section
from dpcompare.run import main

box = dc.Polytope.box
PHONE = {"viewport": {"width": 390, "height": 700}, "has_touch": True, "is_mobile": True}
FLAGS = ["--disable-quic", "--enable-unsafe-swiftshader"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if path is None:
        refuse = pytest.fail if os.environ.get("DPCOMPARE_NEEDS_BROWSER") else pytest.skip
        refuse("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


class Page:
    def __init__(self, tab):
        self.tab = tab

    def settle(self):
        self.tab.wait_for_selector("#explorer[aria-busy=false]")

    def choose(self, control, text):
        self.tab.select_option(f"#{control}", label=text)
        self.settle()

    def slide(self, control, notch):
        """Move a slider, and return the number beside it."""
        self.tab.fill(f"#{control}", str(notch))
        self.settle()
        return float(self.tab.inner_text(f"label:has(#{control}) output").split()[0])

    def place(self, x, y):
        """Where a point of the map is in the window."""
        frame = self.tab.locator("#map .nsewdrag").bounding_box()
        sides = self.tab.evaluate("[map.layout.xaxis.range, map.layout.yaxis.range]")
        across, up = np.interp(x, sides[0], [0, 1]), np.interp(y, sides[1], [0, 1])
        return frame["x"] + across * frame["width"], frame["y"] + (1 - up) * frame["height"]

    def hover(self, x, y=0.5):
        """Point at the map, and return the state under the pointer and the read-out's verdicts."""
        self.tab.locator("#map .nsewdrag").scroll_into_view_if_needed()
        self.tab.mouse.move(0, 0)
        self.tab.wait_for_selector("#readout", state="hidden")
        self.tab.mouse.move(*self.place(x, y))
        return self.readout()

    def readout(self):
        lines = self.tab.wait_for_selector("#readout").inner_text().splitlines()
        state = [float(line.split(" = ")[1].split()[0]) for line in lines if " = " in line]
        return state, lines[len(state) :]

    def probability(self, x, y=0.5):
        state, lines = self.hover(x, y)
        return *state, float(lines[0].removeprefix("Probability ≈ "))

    def traces(self, chart, name):
        find = "([id, name]) => window[id].data.filter((trace) => trace.name?.startsWith(name))"
        return self.tab.evaluate(find, [chart, name])


@pytest.fixture
def opened(browser, tmp_path, request):
    """Open a run's page. It must ask for no other file, and log no error."""
    screen = getattr(request, "param", {"viewport": {"width": 1200, "height": 900}})
    tab, seen = browser.new_page(**screen), []
    tab.set_default_timeout(120_000)
    tab.on("request", lambda each: each.url.startswith(("data:", "blob:")) or seen.append(each.url))
    tab.on("pageerror", lambda error: seen.append(error.stack))
    # A request that the page's own policy blocks shows only here.
    tab.on("console", lambda line: line.type != "error" or seen.append(line.text))
    path = tmp_path / "report.html"

    def open_page(run):
        run.save(tmp_path)
        assert path.stat().st_size < 15e6
        tab.goto(path.as_uri())
        page = Page(tab)
        page.settle()
        return page

    yield open_page
    tab.close()
    assert set(seen) == {path.as_uri()}


def drifting(names, **changes):
    """x + w with no input, so each probability is a product of normal ones."""
    size = len(names)
    fields = {
        "system": dc.LinearSystem(np.eye(size)),
        "inputs": None,
        "noise": dc.Gaussian(np.zeros(size), 0.04 * np.eye(size)),
        "safe": box([-2] * size, [2] * size),
        "target": box([-1] * size, [1] * size),
        "horizon": 1,
        "beta": 0.8,
        "state_names": names,
    }
    return dc.Problem(**fields | changes)


def ends_within(x, steps=1, half=1.0):
    deviation = 0.2 * steps**0.5
    return np.prod(
        norm.cdf((half - np.array(x)) / deviation) - norm.cdf((-half - np.array(x)) / deviation)
    )


def test_one_state_and_the_slider_for_the_step(opened):
    run = dc.compare(drifting(["x"], horizon=4), "dp,inner,outer", grid=200, at=[0.2])
    page = opened(run)
    assert page.tab.inner_text("#opening") in " ".join(str(run).split())
    assert page.hover(0.1)[1][-1] == "In the set: proved by the inner set"
    assert page.hover(1.5)[1][-1] == "Outside the set: proved by the outer set"
    for step in (0, 3):
        assert page.slide("step", step) == step
        x, probability = page.probability(0.8)
        assert probability == pytest.approx(ends_within(x, 4 - step), abs=0.005)
        assert ("proved" in page.hover(0.1)[1][-1]) == (step == 0)
    lines, dots = page.traces("second", "Runs")
    assert (lines["x"][0], lines["y"][0], set(dots["x"])) == (0, 0.2, {3})
    page.tab.uncheck("#runs")
    page.settle()
    assert not page.traces("second", "Runs")


def test_two_states_with_the_modes_of_a_task_and_obstacles(opened):
    regions = {"key": box([-2, -2], [0, 2]), "door": box([-2, 0], [2, 2])}
    disc = dc.Inequalities("(x - 1)^2 + (y + 1.5)^2 <= 0.16", ["x", "y"])
    avoid = [disc, dc.Obstacle(box([-1.9, -1.9], [-1.5, -1.5]), (0, 0))]
    task = {"target": None, "task": "F (key & F door)", "regions": regions, "avoid": avoid}
    page = opened(dc.compare(drifting(["x", "y"], horizon=2, **task), "dp", grid=60))
    frames = [page.tab.locator("#map .nsewdrag").bounding_box()]
    page.tab.uncheck("#to-scale")
    page.settle()
    frames.append(page.tab.locator("#map .nsewdrag").bounding_box())
    assert [abs(each["width"] - each["height"]) < 2 for each in frames] == [True, False]
    fails = ["Probability 0: a run fails here"]
    assert page.hover(1.2, -1.7)[1] == page.hover(-1.7, -1.7)[1] == fails
    assert page.hover(-1, 1)[1] == ["Probability 1: a run has succeeded here"]
    page.slide("step", 1)
    assert fails not in (page.hover(1.35, -1.85)[1], page.hover(-1.7, -1.7)[1])
    x, y, probability = page.probability(0.1, -0.1)
    assert probability == pytest.approx(norm.cdf(-x / 0.2) * norm.cdf(y / 0.2), abs=0.01)
    page.choose("mode", "stage 1: after key")
    assert "Done: key. Left: reach door." in page.tab.inner_text("#caption")
    (key,), (door,) = page.traces("map", "Region key"), page.traces("map", "Region door")
    assert key["line"]["color"] != door["line"]["color"]
    x, y, probability = page.probability(0.1, -0.1)
    assert probability == pytest.approx(norm.cdf(y / 0.2), abs=0.01)


def test_three_states_with_a_choice_of_axes_a_slider_and_a_surface(opened):
    halves = np.array([1.0, 1.5, 0.7])
    page = opened(dc.compare(drifting(["a", "b", "c"], target=box(-halves, halves)), "dp", grid=40))
    assert page.tab.is_hidden("#state-0")
    c = page.slide("state-2", 125)
    a, b, probability = page.probability(0.8, -1.3)
    assert 0.4 < c < 0.7
    assert probability == pytest.approx(ends_within([a, b, c], half=halves), abs=0.01)

    page.choose("axis-0", "c")
    a = page.slide("state-0", 60)
    c, b, probability = page.probability(0.5, 1.3)
    assert probability == pytest.approx(ends_within([a, b, c], half=halves), abs=0.01)
    (surface,) = page.traces("second", "The set")
    inside = np.array([surface[axis] for axis in "zyx"]).T[np.array(surface["value"]) >= 0]
    assert inside.max(axis=0) == pytest.approx(halves - 0.2 * norm.ppf(0.8), abs=0.12)
    assert page.tab.is_visible("#second canvas >> nth=-1")
    (target,) = page.traces("second", "Target")
    corners = np.array([target[axis] for axis in "zyx"]).T
    assert np.abs(corners) == pytest.approx(np.tile(halves, (24, 1)))
    ends = page.tab.get_attribute("#state-0", "max"), 0
    assert [page.slide("state-0", end) for end in ends] == page.tab.evaluate(
        "[1, 0].map((end) => Number(ranges[0][end].toFixed(3)))"
    )


def test_six_states_are_cut_within_the_proofs_wherever_the_sliders_are(opened):
    problem = drifting(list("abcdef"), system=dc.LinearSystem(np.eye(6) + 0.3 * np.eye(6, k=2)))
    run = dc.compare(problem, "inner,outer")
    page, areas = opened(run), []
    page.choose("axis-1", "c")
    for notch in (100, 120):
        page.slide("state-4", notch)
        at = page.tab.evaluate("view.at")
        exact = run.outer.region.section({axis: at[axis] for axis in (1, 3, 4, 5)})
        (inner,), (outer,) = page.traces("map", "Inner set"), page.traces("map", "Outer set")
        states = np.tile(at, (len(inner["x"]), 1))
        states[:, [0, 2]] = np.transpose([inner["x"], inner["y"]])
        assert run.inner.region.contains(states + 1e-5 * (states.mean(axis=0) - states)).all()
        drawn = dc.Polytope.from_vertices(np.transpose([outer["x"], outer["y"]]))
        assert drawn.volume == pytest.approx(exact.volume, rel=1e-6)
        areas.append(dc.Polytope.from_vertices(states[:, [0, 2]]).volume)
        assert areas[-1] > 0.5 * exact.volume
    assert areas[1] != pytest.approx(areas[0], rel=0.01)
    (shades,) = page.tab.evaluate("map.data.filter((trace) => trace.type === 'heatmap')")
    states = np.tile(at, (201, 1))
    states[:, 0], states[:, 2] = shades["x"], shades["y"][100]
    is_safe = problem.safe.contains(states)
    ruled_out = is_safe & ~run.outer.region.contains(states)
    assert ruled_out.any()
    assert ((np.array(shades["z"][100], float) == 0) == ruled_out).all()
    assert page.traces("map", "Proved outside")
    assert page.traces("map", "Not settled")


def test_names_stay_text(opened):
    names = ["</script><b>x</b>", "%{x} $a$ &amp; $title", "<!--<script><br><i>"]
    title = "</title><img src=x onerror=alert(1)>"
    problem = drifting(names, name=title, state_units=["<sup>2", "", ""])
    page = opened(dc.compare(replace(problem, horizon=2), "dp", grid=12, at=[0, 0, 0]))
    tab = page.tab
    assert tab.title().startswith(title)
    assert tab.inner_text("h1").startswith(title)
    assert tab.text_content("#map .xtitle") == f"{names[0]} (<sup>2)"
    assert tab.text_content("#map .ytitle") == names[1]
    assert tab.locator("#axis-0 option").all_text_contents()[1:] == names[1:]
    page.hover(0, 0)
    assert tab.inner_text("#readout").startswith(f"{names[0]} = ")
    assert names[2] in tab.text_content("details")
    assert all(name in tab.text_content("#question") for name in names)
    assert tab.locator("b, i, img, sup, br").count() == 0


def test_a_page_that_cannot_be_made_does_not_cost_the_run(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise dc.NumericalError("a linear program failed")

    run = dc.compare(drifting(["x"]), "inner")
    run.save(tmp_path)
    monkeypatch.setattr("dpcompare._views.sample_runs.trajectories_from", refuse)
    with pytest.warns(UserWarning, match="report.html is left out: a linear program failed"):
        run.save(tmp_path)
    assert not (tmp_path / "report.html").exists()  # The earlier run's page would mislead.
    assert dc.load_run(tmp_path).report == run.report


def test_a_run_that_saves_nothing_loads_nothing_of_the_page():
    code = (
        "import sys; from dpcompare.run import main;"
        "main(['double_integrator', '--methods', 'lagrangian']);"
        "sys.exit([m for m in sys.modules if m.endswith(('plotly', 'atlas', 'matplotlib'))] or 0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_a_state_with_no_plan_is_not_settled(opened, many_states):
    page = opened(many_states)
    assert page.hover(0.2, 0.4)[1] == ["In the set, by this map"]
    assert page.hover(0.2, 0.8)[1] == ["Not settled"]
    (shades,) = page.tab.evaluate("map.data.filter((trace) => trace.type === 'heatmap')")
    assert np.nanmax(np.array(shades["z"], float)) > 0
    assert "not settled" in page.tab.inner_text("#caption")


def test_a_coarse_grid_beside_plans_gives_no_probability(opened, beside_a_grid):
    page = opened(beside_a_grid)
    section = Section.from_entry(beside_a_grid.report["section"])
    corner = 0.9 * beside_a_grid.problem.safe.bounds[1][list(section.axes)]
    assert not beside_a_grid.contains(section.lift(corner[None]))
    assert page.hover(0, 0)[1] == ["In the set, by this map"]
    assert page.hover(*corner)[1] == ["Not settled"]
    assert "robabilit" not in page.tab.inner_text("#caption")


@pytest.fixture(scope="module")
def long_named():
    names = ["the distance from the left wall of the corridor to the robot", "y" * 60]
    problem = drifting(names, horizon=3, name="n" * 60)
    return dc.compare(problem, "dp,inner,outer", grid=60, at=[[0.123456, 0.7], [1.5, 0]])


def overflowing(tab, width):
    """The words that reach past an edge of the page, or of a box that hides them."""
    find = """(width) => [...document.querySelectorAll("section *, h1")].filter((each) => {
        const { left, right } = each.getBoundingClientRect();
        const isWords = each.matches(":is(h1, p, td, pre, math, text, select, mi):not(details *)");
        const isCut = !(each instanceof SVGElement) && each.scrollWidth > each.clientWidth + 1;
        return isWords && (left < -1 || right > width + 1 || (isCut && !each.matches("select")));
    }).map((each) => each.textContent)"""
    return tab.evaluate(find, width)


@pytest.mark.parametrize("opened", [PHONE], indirect=True)
def test_on_a_phone_all_fits_a_tap_reads_and_a_swipe_scrolls(opened, long_named):
    page = opened(long_named)
    tab = page.tab
    assert overflowing(tab, 390) == []
    tab.evaluate("map.scrollIntoView({ block: 'center' })")
    assert tab.locator("#map .nsewdrag").bounding_box()["width"] > 180
    ranges, top = tab.evaluate("[map.layout.yaxis.range, scrollY]")
    tab.touchscreen.tap(*page.place(0.8, 0.2))
    state, lines = page.readout()
    assert state == pytest.approx([0.8, 0.2], abs=0.05)
    assert float(lines[0].split()[-1]) == pytest.approx(ends_within(state, 3), abs=0.01)
    frame = tab.locator("#readout").bounding_box()
    assert 0 <= frame["x"] <= 390 - frame["width"]

    (x, y), touch = page.place(0, -1), tab.context.new_cdp_session(tab)
    for kind, up in [("touchStart", 0), *(("touchMove", up) for up in (30, 60, 90))]:
        points = [{"x": x + up / 3, "y": y - up}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    tab.wait_for_selector("#readout", state="hidden")
    assert tab.evaluate("scrollY") > top
    assert tab.evaluate("map.layout.yaxis.range") == ranges


def test_back_the_keyboard_the_foot_of_the_window_and_paper(opened, long_named):
    page = opened(long_named)
    tab = page.tab
    before = page.probability(0.8, 0.2)[-1]
    tab.evaluate("step.focus({ preventScroll: true })")
    tab.keyboard.press("ArrowRight")
    page.settle()
    state, lines = page.readout()
    assert float(lines[0].split()[-1]) == pytest.approx(ends_within(state, 2), abs=0.01)
    assert ends_within(state, 2) > before + 0.02

    tab.evaluate("(y) => scrollBy(0, y - innerHeight + 5)", page.place(0, 0)[1])
    tab.mouse.move(*page.place(0, 0))
    frame = tab.wait_for_selector("#readout").bounding_box()
    assert page.place(0, 0)[1] > 890 > frame["y"] + frame["height"]

    tab.uncheck("#runs")
    tab.goto("about:blank")
    tab.go_back()
    page.settle()
    assert f"at step {tab.input_value('#step')}." in tab.inner_text("#caption")
    assert tab.is_checked("#runs") == bool(page.traces("map", "Runs"))

    # The width of A4 within its margins, and sheets as columns of its height.
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": 680, "height": 1009})
    assert overflowing(tab, 680) == []
    assert tab.is_hidden("#controls")
    parts = """(height) => {
        document.body.style.cssText = `height: ${height}px; columns: 680px; column-fill: auto`;
        return document.querySelector("figure").getClientRects().length;
    }"""
    assert {tab.evaluate(parts, height) for height in range(700, 1100, 50)} == {1}


def test_the_read_out_by_a_cliff_is_right_or_declines(opened):
    noise = dc.Gaussian(np.zeros(2), 4e-8 * np.eye(2))
    run = dc.compare(drifting(list("ab"), noise=noise), "dp", grid=20)
    states = np.random.default_rng(0).uniform([0.9, -0.5], [1.1, 0.5], (2000, 2))
    read = """(states) => {
        const cut = cutAll([0, 1], view.at, atlas.steps[0], 0);
        return states.map((state) => [cut.words(state)[0], cut.read(state).probability]);
    }"""
    words, read = zip(*opened(run).tab.evaluate(read, states.tolist()), strict=True)
    declined = np.array(["too near" in each for each in words])
    errors = np.abs(read - run.dp.value(states))
    assert errors[~declined].max() < 0.1 < errors.max()
    assert declined.mean() < 0.4


def test_a_found_value_and_the_costs_are_shown(opened, tmp_path):
    file = tmp_path / "push.toml"
    file.write_text(
        'horizon = 3\nbeta = 0.8\nconstants = { limit = 1 }\ncost = "u1^2"\n'
        "system = { A = [[1]], B = [[1]] }\ninputs = { lower = ['-limit'], upper = ['limit'] }\n"
        "noise = { deviations = [0.2] }\nsafe = { lower = [-4], upper = [4] }\n"
        "target = { lower = [-1], upper = [1] }\n"
    )
    flags = ["--methods=dp", "--grid=60", "--find=limit=0.1:1", "--at=2", "--at=1.2"]
    assert main([str(file), *flags, f"--out={tmp_path / 'run'}"]) == 0
    run = dc.load_run(tmp_path / "run")
    page, cost = opened(run), run.report["at"][1]["cost"]
    assert f"limit = {run.report['found']['value']:.10g}" in page.tab.inner_text("#answer")
    assert f"{cost['cheapest']['cost']:#.4g}" in page.tab.inner_text("#controller table")
    (tried,) = page.traces("costs", "Tried from (1.2)")
    assert [tried["x"], tried["y"]] == [[p[k] for p in cost["points"]] for k in ("risk", "cost")]
