"""A table gives the right numbers, or a message that names the cause."""

import itertools

import numpy as np
import pandas as pd
import pytest

import dpcompare as dc
from dpcompare._io.tables import body
from dpcompare._io.tables.table import read_table

pytestmark = pytest.mark.filterwarnings("ignore:.*taken in their order")

NAMES = ["x", "v"]
VALUES = [[0.5, -0.25], [-0.001, 2.0], [0.125, 0.0]]
BODY = "0.5,-0.25\n-1e-3,2\n0.125,0\n"


def rows(form):
    cells = [line.split(",") for line in BODY.split()]
    return "".join(form.format(*row, i=i) + "\n" for i, row in enumerate(cells))


@pytest.mark.parametrize(
    "text",
    [
        BODY.strip(),
        "Run 3, 2024-03-01; rig B\n\n" + BODY,
        "2024 log\n" + BODY,
        "Log,\nSample time,0.25\n,\nx,v\nm,m/s\n" + BODY,
        "x,v\n-,-\n" + BODY,
        "# made by hand\n# v,x\n" + rows("{1},{0}") + "# 9,9\n% end\n",
        "V (m/s),X [m]\n" + rows("{1},{0}"),
        "Log,draft\nw_v,w_x\n" + rows("{1},{0}"),
        "x2,x1\n" + rows("{1},{0}"),
        "x0,x1\n" + BODY,
        ",0,1\n" + rows("{i}7,{0},{1}"),
        ",Unnamed: 0,a,b\n" + rows("{i},5,{0},{1}"),
        "#,a,b\n" + rows("{i}0,{0},{1}"),
        rows("{i},{0},{1}"),
        rows(",{0},{1},,"),
        rows(' "{0}", "{1}" '),
        rows("{0},\t{1}"),
        '"v" "x"\n' + rows('"{i}" {1} {0}'),
        "v (m/s)  x (m)\n" + rows("  {1}   {0}"),
        "Time (s),a,b\n" + rows("0.{i},{0},{1}"),
        "elapsed,v,x\n" + rows("0.{i},{1},{0}"),
        rows("2024-03-01 12:00:0{i},{0},{1},ok"),
        "sep=;\n" + rows("{0};{1}"),
        rows('"{0}","{1}"').replace(".", ","),
        rows("{0} {1}").replace(".", ","),
        BODY.replace("e", "D"),
        "Step response\n" + rows("{i} {0} {1}"),
        "Rig 2, step test\n" + BODY,
        "Run 3, step test\nt,amps,volts\n" + rows("0.{i},{0},{1}"),
        "k,sec,tan\n" + rows("{i}0,{0},{1}"),
        "rel_time,a,b\n" + rows("0.{i},{0},{1}"),
    ],
)
def test_forms(text, save):
    assert read_table(save(text, "t.csv"), 2, NAMES).tolist() == VALUES


@pytest.mark.parametrize("columns", [1, 2, 3])
@pytest.mark.parametrize("marks", [",.", ";,", ";.", "\t.", "\t,"])
def test_every_combination_that_pandas_writes(columns, marks, save):
    values = np.random.default_rng(columns).normal(size=(25, columns)) / 10
    headers = [False, True, ["a", "b", "é"][:columns]]
    encodings = itertools.cycle(["utf-8", "utf-8-sig", "utf-16", "cp1252", "utf-16-be"])
    for header, index, title, ending in itertools.product(
        headers, [False, True], ["", "Rig 2 log\n"], ["\n", "\r\n", "\n\n"]
    ):
        if header is True and columns == 1 and not index:
            continue  # A lone 0 is ambiguous.
        text = pd.DataFrame(values).to_csv(
            sep=marks[0], decimal=marks[1], header=header, index=index, lineterminator=ending
        )
        encoding = next(encodings)
        text = title + (text if encoding == "cp1252" else text.replace("-", "−"))
        found = read_table(save(text.encode(encoding), "t.csv"), columns)
        assert found.tolist() == values.tolist(), text


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("0,1\n", 2, [[0, 1]]),
        (",0,1\n,0.5,2\n", 2, [[0, 1], [0.5, 2]]),
        ("level 1,level 2\n0.5,2\n", 2, [[0.5, 2]]),
        ("0,1\n0.5,0\n1,0\n", 2, [[0, 1], [0.5, 0], [1, 0]]),
        ("100,200\n300,400\n", 2, [[100, 200], [300, 400]]),
        ("1.234,5.678\n", 2, [[1.234, 5.678]]),
        ("1,234;5,678\n", 2, [[1.234, 5.678]]),
        ("w\n0,5\n1,5\n", 1, [[0.5], [1.5]]),
        ("0\n0.5\n1\n", 1, [[0], [0.5], [1]]),
    ],
)
def test_near_misses_of_an_ambiguity(text, columns, expected, save):
    assert read_table(save(text, "t.csv"), columns).tolist() == expected


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("x,v\n", 2, "no rows of numbers"),
        (",,\n", 2, "empty"),
        (",0,1\n", 2, "no rows of numbers"),
        ("0.5,O.3\n" + BODY, 2, "line 1, column 2 is 'O.3'"),
        ("0.5 m,0.3 m\n" + BODY, 2, "line 1, column 1 is '0.5 m'"),
        ("x,v\n,0.3\n" + BODY, 2, "line 2, column 1 is empty"),
        ("x,v\n0.3\n" + BODY, 2, "line 2 has 1 cell"),
        ("0.5;0.3\n" + BODY, 2, "line 1 has 1 cell"),
        ("NA,NA\n" + BODY, 2, "line 1, column 1 is 'NA'"),
        (BODY + "#N/A,1\n", 2, "line 4, column 1 is '#N/A'"),
        (BODY + "1_0,1\n", 2, "line 4, column 1"),
        (BODY + "1,1e999\n", 2, "line 4, column 2"),
        (BODY + "x,v\n" + BODY, 2, "line 4, column 1 is 'x'"),
        (BODY * 400 + "1,2,3\n", 2, "line 1201 has 3 cells"),
        ("k,x,v\n" + rows("{i},{0},{1}") + "Summe,1,2\n", 2, "line 5 is labelled 'Summe'"),
        (rows("a,{0},{1}") + "Total,1,2\n", 2, "line 4 is labelled 'Total'"),
        (BODY, 3, "line 1 has 2 columns, but must have 3"),
        (",x\n0,0.5\n1,0.7\n", 2, "1 column .* beside its index"),
        ("% time series\n" + rows("{i} {0} {1}"), 2, "1 column"),
        ("Step response\n" + rows("0.{i} {0} {1}"), 2, "3 columns"),
        ("x,v,note\n" + BODY + "1,5,2\n", 2, "line 5 has 3 cells"),
        ("x1,x2,x3\n" + rows("{0},{1},7"), 2, "3 columns"),
        ("# name: I\n# type: diagonal matrix\n1\n1\n", 2, "Octave's own text .* save -v7"),
        (("# name: X\n# type: matrix\n" + BODY) * 2, 2, "Octave's own text"),
        ("time,x\n" + BODY, 2, "1 column .* beside its index"),
        ("a,b,c\n" + rows("{0},{1},7"), 2, "3 columns"),
        ("0.1,0.2,0.3\n0.4,0.5,0.6\n", 2, "transposing"),
        ("v,position\n" + BODY, 2, "'v' out of its place"),
        ("x,x\n" + BODY, 2, "2 columns named 'x'"),
        ("0,1\n0.5,0.25\n", 2, "data or the header that pandas"),
        ("0,5\n1,5\n", 1, "decimal mark or end a cell"),
        ("0,05\n1,25\n", 2, "decimal mark or end a cell"),
        ("a,b\n0,05,1,25\n", 2, "decimal mark or end a cell"),
        ("1.234;5\n2.500;6\n", 2, "separate thousands"),
        ("1,234\t5\n2,500\t6\n", 2, "separate thousands"),
        ("0,5;1\n1.234;2\n", 2, "line 1 has '0,5' and line 2 has '1.234'"),
        ("1 234,5;1\n", 2, "no thousands separator"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(text, columns, expected, save):
    with pytest.raises(dc.ProblemError, match=rf"t\.csv: .*{expected}"):
        read_table(save(text, "t.csv"), columns, NAMES)


@pytest.fixture
def quick_blocks(monkeypatch):
    """Treat every table as long, in small blocks, and list whether each block was read quickly."""
    taken, read = [], body._read_quickly

    def spy(*arguments):
        values = read(*arguments)
        taken.append(values is not None)
        return values

    monkeypatch.setattr(body, "_read_quickly", spy)
    monkeypatch.setattr(body, "LONG_TABLE_CHARACTERS", 0)
    monkeypatch.setattr(body, "BLOCK_CHARACTERS", 400)
    return taken


LONG_FORMS = ["{0},{1}", "{0};{1};", " {0:.18e}  {1:.18e}", 'a,"{0}","{1}"', "a{i}\t{0}\t{1}\tok"]


@pytest.mark.parametrize("form", LONG_FORMS)
def test_a_long_table_is_exact(form, save, quick_blocks):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(100, 2)) * 10.0 ** rng.integers(-30, 30, (100, 2))).tolist()
    text = "".join(form.format(*row, i=i) + "\n" for i, row in enumerate(values))
    text = text.replace(".", ",") if ";" in form else text
    assert read_table(save(text, "t.csv"), 2).tolist() == values
    assert all(quick_blocks[1:])


@pytest.mark.parametrize("form", LONG_FORMS)
def test_the_quick_reader_passes_over_nothing(form, save, quick_blocks, monkeypatch):
    """With one odd line, it gives what the careful reader gives: the numbers or the message."""
    lines = [form.format(i / 8, -0.1, i=i) for i in range(1, 41)]
    line, gap = lines[-3], next(each for each in ";\t, " if each in form)
    number = next(cell for cell in body.NUMBER.findall(line.replace(",", " ")) if "." in cell)
    odd = ["", " ", "# 1,2", f"% {line}", f"{line}{gap}7", f"{line}{gap}hm", line[:-3], f'"{line}']
    odd += [line.replace("a38", "a").replace("a", "Mean"), line.replace("-", "−")]
    cells = ["", "nan", "inf", "1e999", "1D2", "1_0", "0x1", "True", "1,5", "1e", "1 2", "+.5"]
    odd += [line.replace(number, cell) for cell in cells]

    def outcome(path, longest):
        monkeypatch.setattr(body, "LONG_TABLE_CHARACTERS", longest)
        try:
            return read_table(path, 2).tolist()
        except dc.ProblemError as error:
            return str(error)

    for each in odd:
        path = save("\n".join([*lines, *lines[:20], each, lines[0]]), "t.csv")
        assert outcome(path, 0) == outcome(path, 10**9), each
    assert any(quick_blocks)


def test_limits(save):
    with pytest.raises(dc.LimitError, match=r"20,000 columns.*transposing"):
        read_table(save("1.5," * 20_000, "t.csv"), 1)
    with pytest.raises(dc.LimitError, match=r"line 2 has .* characters"):
        read_table(save("x\n" + "1," * 10**6, "t.csv"), 1)
    with pytest.raises(dc.LimitError, match="lines"):
        read_table(save("1" + "\n" * (10**7 + 1), "t.csv"), 1)


def test_a_missing_file(tmp_path):
    with pytest.raises(dc.ProblemError, match=r"absent\.csv: cannot be read"):
        read_table(tmp_path / "absent.csv", 2)


TROLLEY = ["position", "speed"]


@pytest.mark.parametrize(
    ("names", "headings"),
    [
        (TROLLEY, "Initial position,Initial speed"),
        (TROLLEY, "Position error (m),Speed error (m/s)"),
        (TROLLEY, "position_error,speed_error"),
        (TROLLEY, "e_position,e_speed"),
        (TROLLEY, "GPSPosition,wheelSpeed"),
        (TROLLEY, "Error (position),Error [speed]"),
        (TROLLEY, "position0,speed0"),
        (TROLLEY, "positions,speeds"),
        (TROLLEY, "position,speed at that position"),
        (TROLLEY, "x1 error,x2 error"),
        ([], "e_x0,e_x1"),
        (["x", "v"], "ex,ev"),
        (["v", "V"], "v error,V error"),
        (["x", "x'"], "initial x,initial x'"),
        (["s", "v"], "s error (m),v error (m/s)"),
        (["x", "vx", "x_dot"], "x error,error v_x,xDot error"),
        (["x1", "x10", "x"], "e_x1,x10 error,initial x"),
        (["speed", "wheel speed", "angle"], "Speed error,Wheel speed error,angle"),
    ],
    ids=str,
)
def test_longer_headings_set_the_order(names, headings, save):
    headings = headings.split(",")
    values = np.random.default_rng(0).normal(size=(4, len(headings)))
    units = ",".join(["mm"] * len(headings))
    for order in itertools.permutations(range(len(headings))):
        header = ",".join(headings[axis] for axis in order)
        body = [",".join(map(str, row)) for row in values[:, order]]
        for lines in (
            [header, *body],
            ["Speed test, rig 2", header, units, *body],
            [f"elapsed,{header}", *(f"0.{i},{row}" for i, row in enumerate(body))],
        ):
            found = read_table(save("\n".join(lines), "t.csv"), len(headings), names)
            assert found.tolist() == values.tolist(), lines


@pytest.mark.parametrize(
    "text",
    [
        "Speed error,Offset\n" + BODY,
        "Offset,Position error\n" + BODY,
        "Speed error,Speed estimate\n" + BODY,
        "speed by position,position by speed\n" + BODY,
        "Initial speed  Initial position\n" + rows("{0} {1}"),
        "e_speed (m/s),offset\nm/s,m\n" + BODY,
        "x2 error,offset\n" + BODY,
    ],
)
def test_headings_against_the_order_are_refused(text, save):
    with pytest.raises(dc.ProblemError, match=r"line 1 .* order .* unclear.*'position', 'speed'"):
        read_table(save(text, "t.csv"), 2, TROLLEY)


@pytest.mark.parametrize("header", ["x error,rate", "x,x_dot", "max,overshoot", "vel,xi"])
def test_headings_that_say_nothing_against_the_order(header, save):
    assert read_table(save(f"{header}\n{BODY}", "t.csv"), 2, NAMES).tolist() == VALUES
