"""What the page says in words and formulas. These tests need no browser."""

import html
import json
import re
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import norm

import dpcompare as dc
from dpcompare._formula.parser import evaluate
from dpcompare._io.problems.write import problem_to_document, unwritable_fields
from dpcompare._report.layout import table, wrap
from dpcompare._report.page.markup import printed
from dpcompare._report.page.mathml import formula
from dpcompare._report.page.question import Question
from dpcompare._views.stages import stages_of
from dpcompare.run import main

box = dc.Polytope.box
PLANT = """
state_names = ["gap", "turn"]
state_units = ["mm", "rad"]
input_names = ["amps"]
periodic = ["turn"]
horizon = 17
beta = 0.93
cost = "7*amps"
objective = "first_hit"
constants = { pull = 6.5e-5, mass = 0.068 }
uncertain = { mass = [0.058, 0.078] }
random = { gain = { name = "uniform", loc = 0.9, scale = 0.25 } }
inputs = { lower = [0], upper = [2], delay = 3, rate = [0.4], initial = [1.1] }
noise = { mean = [0, 0.007], deviations = [0.011, "0.02*abs(gap)"] }
safe = { lower = [1, "-pi"], upper = [14, "pi"] }
target = [{ lower = [6, -1], upper = [8, 1] }, { A = [[1, -2]], b = [-3] }]
avoid = [{ where = "gap^2 + turn^2 <= 4", steps = [2, 5] }]
sensors = { outputs = ["2*gap"], deviations = [0.03], start_deviations = [0.04, 0.05] }
controller = { law = ["y1 - sum"], memory = { sum = "sum + 0.6*y1" } }
[system]
flow = ["turn", "force/mass"]
terms = { force = "gain*pull*amps" }
sample_time = 0.004
"""


def question(problem):
    """Each row of the question, as text with no spaces."""
    file = problem_to_document(problem, unwritable_fields(problem))
    rows = re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", Question(problem, file).html())
    return {name: html.unescape(re.sub(r"<.*?>|\s", "", row)) for name, row in rows}


def test_the_question_has_every_number_of_the_file(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    rows = question(dc.load(tmp_path / "plant.toml"))
    wanted = {
        "States": ["gap(mm),turn(rad)", "turn is periodic"],
        "Inputs": ["0≤amps≤2", "3 steps", "at most 0.4", "is 1.1"],
        "Model": ["=turn", "force=gain·pull·amps", "pull=6.5e-5", "sample time of 0.004"],
        "Noise": ["0.007 on turn", "0.011 on gap", "0.02·abs(gap) on turn"],
        "Uncertain values": ["0.058≤mass≤0.078, nominally 0.068"],
        "Random values": ["gain: scipy.stats.uniform(loc = 0.9, scale = 0.25)"],
        "Sensors": ["y1=2·gap", "0.03", "0.04, 0.05"],
        "Safe set": ["1≤gap≤14, −π≤turn≤π"],
        "Obstacles": ["At steps 2 to 5: gap2+turn2≤4"],
        "Target": ["6≤gap≤8, −1≤turn≤1 or gap−2·turn≤−3"],
        "Success": ["reaches the target by step 17"],
        "Probability": ["0.93"],
        "Cost": ["7·amps"],
        "Given controller": ["amps=y1−sum", "sum+=sum+0.6·y1"],
    }
    assert rows.keys() == wanted.keys()
    for name, parts in wanted.items():
        assert [each for each in parts if each.replace(" ", "") not in rows[name]] == []


def test_a_python_function_is_said_to_be_one():
    system = dc.NonlinearSystem(lambda x, u: np.sin(x) + u, 1, 1)
    sets = box([-1], [1]), dc.Gaussian([0], [[0.01]]), box([-2], [2]), None
    rows = question(dc.Problem(system, *sets, 3, 0.9, controller=lambda x, step: -x))
    assert "Pythonfunction" in rows["Model"]
    assert "Pythonfunction" in rows["Given controller"]


def read_back(node):
    """MathML as an expression, with brackets wherever the layout groups."""
    parts = [read_back(each) for each in node]
    forms = {"mfrac": "(({})/({}))", "msup": "({})^({})", "msqrt": "sqrt({})"}
    text = forms[node.tag].format(*parts) if node.tag in forms else "".join(parts) or node.text
    return text.translate(str.maketrans({"−": "-", "·": "*", "π": "pi"}))


@pytest.mark.parametrize("seed", range(10))
def test_a_formula_is_set_as_it_is_read(seed):
    rng, values = np.random.default_rng(seed), {"a": 0.7, "lambda": 1.3, "rather_long_name": 2.1}
    forms = ["{} + {}", "{} - {}", "{}*{}", "{}/{}", "({})/({})", "({})*({})", "-({})^2*{}"]
    forms += ["sqrt(abs({}))/{}", "max({}, {})", "2^(sin({}))/{}"]

    def expression(depth):
        if not depth:
            return str(rng.choice([*values, "pi", "1e-1", f"{rng.uniform(1, 2):.3f}"]))
        return rng.choice(forms).format(expression(depth - 1), expression(rng.integers(depth)))

    for text in (f"{expression(4)}" for _ in range(20)):
        try:
            value = evaluate(text, values, "text")
        except dc.ProblemError:  # It divides by 0.
            continue
        shown = read_back(ElementTree.fromstring(formula(text).replace("<wbr>", "")))
        assert evaluate(shown, values, "shown") == pytest.approx(value), text


def stories(task):
    names = ["north", "south", "charger", "mud"]
    regions = {name: box([2 * i], [2 * i + 1]) for i, name in enumerate(names)}
    sets = None, dc.Gaussian([0], [[1]]), box([-9], [9]), None
    problem = dc.Problem(dc.LinearSystem([[1]]), *sets, 9, 0.9, task=task, regions=regions)
    return [each.story for each in stages_of(problem)]


def test_each_stage_says_what_is_done_what_is_left_and_what_sends_it_back():
    found = stories("F north & F south & F charger")
    assert len({each.partition("Left")[0] for each in found}) == 7
    for done, _, left in (each.partition("Left") for each in found):
        assert all((name in done) != (name in left) for name in ("north", "south", "charger"))
    assert stories("F (north & (!mud U south))")[1] == (
        "Done: north. Left: reach south while staying outside mud. "
        "It goes back to stage 0 if it is in mud."
    )
    assert stories("!mud U north") == [
        "Done: nothing yet. Left: reach north while staying outside mud. It fails if it is in mud."
    ]
    assert stories("F (north & X south)")[1] == (
        "Done: north. Left: be in south. "
        "It goes back to stage 0 if it is outside north and outside south."
    )


def test_a_printed_table_keeps_its_cells():
    rows = [["From", "How it fails", "Share"], ["(1, 2)", "x > 3 <b>", "5%"], ["", "y", "100%"]]
    shown = printed([*table(rows, "<<>"), *wrap("a remark " * 30)])
    cells = re.findall(r"<t[hd](?: [^>]*)?>(.*?)</t[hd]>", shown)
    assert cells == [html.escape(cell) for row in rows for cell in row]
    assert shown.count("<p>") == 1


def test_the_file_the_command_and_the_call_of_the_page_repeat_the_run(
    tmp_path, monkeypatch, capsys
):
    options = {"grid": [9, 8, 7], "seed": 3, "runs": 50, "section": {"speed": None, "gap": 40.0}}
    run = dc.compare(dc.load("cruise"), "dp", at=[[50, -1, 20], [-1, 0, 9]], **options)
    page = (run.save(tmp_path / "run") / "report.html").read_text(encoding="utf-8")
    found = {k: html.unescape(v) for k, v in re.findall(r"<pre id='(\w+)'>(.*?)</pre>", page, re.S)}
    monkeypatch.chdir(tmp_path)
    (tmp_path / "problem.json").write_text(found["file"])
    assert main([*shlex.split(found["command"])[1:], "--json"]) == 0
    exec(found["call"], names := {})
    for report in (json.loads(capsys.readouterr().out), names["run"].report):
        for key in ("problem", "settings", "section", "at", "answer"):
            assert report[key] == run.report[key]


def test_the_page_says_how_the_controller_fails(tmp_path):
    """One step at full input leaves the state at 1.1 ± 0.2, and the target ends at 1."""
    sets = box([-1], [1]), dc.Gaussian([0], [[0.04]]), box([-3], [3]), box([-1], [1])
    run = dc.compare(dc.Problem(dc.LinearSystem([[1]], [1]), *sets, 1, 0.9), "dp", at=[2.1])
    page = (run.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    cells = dict(re.findall(r'<td data-name="(.*?)">(.*?)<', page.partition('id="failures"')[2]))
    low, high = map(float, cells["99% interval"].split(" to "))
    assert low < norm.cdf(0.5) < high < low + 0.09
    assert "x1" in cells["How it fails"]
    assert (cells["Share"], cells["Steps"]) == ("100%", "1")
