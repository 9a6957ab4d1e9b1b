"""Other programs' files give the clean file's numbers: as logs, states and matrices."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import dpcompare as dc
from dpcompare._io.tables import workbook
from dpcompare._io.tables.table import read_array, read_table
from dpcompare.run import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES, UNITS = ["position", "speed"], ["m", "m/s"]
A, B = [[1, 0.25], [0, 1]], [[0.03125], [0.25]]
X = [[0.5, -0.25], [-0.001, 2], [0.125, 0]]


def rows(form):
    return "".join(form.format(*row, i=i) + "\n" for i, row in enumerate(X))


def labview(columns, heading, *segments, separator="\t"):
    head = f"LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nX_Columns\t{columns}\n"
    head += "Date\t2024/03/01\nTime\t09:51:39.197\n***End_of_Header***\t\n"
    block = "\t\nChannels\t2\t\t\nSamples\t3\t3\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.1\t0.1\t\n"
    block += f"***End_of_Header***\t\t\t\n{heading}\tComment\n"
    text = head + "".join(block + segment for segment in segments)
    return text.replace("\tTab", "\tComma").replace("\t", ",") if separator == "," else text


CHANNELS = "X_Value\tspeed\tposition"
TEXTS = {
    "more columns": "speed,force,position\n" + rows("{1},9,{0}"),
    "ROS 1": "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.position,"
    "field.speed\n" + rows("170929440{i}000000000,{i},170929440{i}000000000,map,{0},{1}"),
    "Simulink": "tout,yout_1,yout_2\n" + rows("0.{i},{0},{1}"),
    "R": '"V1" "V2"\n' + rows('"{i}" {0} {1}'),
    "some remarks": "position,speed,note\n0.5,-0.25\n-0.001,2,gust\n0.125,0\n",
    "labelled rows": "t,0,1,2\nspeed,-0.25,2,0\nposition,0.5,-0.001,0.125\nforce,9,9,9\n",
    "LabVIEW": labview("One", CHANNELS, rows("0.{i}\t{1}\t{0}")),
    "LabVIEW, commas": labview("One", CHANNELS, rows("0.{i}\t{1}\t{0}"), separator=","),
    "LabVIEW, no time": labview(
        "No", "X_Value\tUntitled\tUntitled 1", rows("\t{0}\t{1}").replace(".", ",")
    ),
    "LabVIEW, two times": labview(
        "Multi", "X_Value\tspeed\tX_Value\tposition", rows("0.{i}\t{1}\t0.{i}\t{0}")
    ),
    "LabVIEW, segments": labview(
        "One", CHANNELS, "0\t-0.25\t0.5\tstart\n1\t2\t-0.001\tgust\n", "2\t0\t0.125\n"
    ),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("exported"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def read(load_with):
    """A file's rows, which must be the same as a noise log and as states."""

    def read(name, **options):
        noise = {"samples": {"file": name, **options}}
        draws = load_with(state_names=NAMES, state_units=UNITS, noise=noise).noise.draws.tolist()
        assert read_table(name, 2, NAMES, units=UNITS, **options).tolist() == draws
        return draws

    return read


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_text_exports(text, read, save):
    assert read(save(text.replace("\n", "\r\n"), "log.lvm").name) == X


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("octave_simout.mat", {}),
        ("octave_simout.mat", {"variable": "simout.signals.values"}),
        ("octave_ascii.mat", {"columns": [2, 3]}),
        ("version_7_3.mat", {"variable": "X"}),
        ("version_7_3.mat", {"variable": "simout"}),
        ("libreoffice.xlsx", {}),
    ],
)
def test_files_from_other_programs(name, options, read):
    assert read(name, **options) == X


def test_columns_by_number(read, save):
    save(rows("170929440{i},5000,base_link,{1},{0},0.0"), "ros2.csv")
    savemat("log.mat", {"log": np.c_[[0, 0.1, 0.2], X]})
    for name, columns in (("ros2.csv", [5, 4]), ("log.mat", [2, 3])):
        assert read(name, columns=columns) == X
        with pytest.raises(dc.ProblemError, match=r"choose .* with noise\.samples\.columns"):
            read(name)
    for columns, expected in (([0, 1], "not among"), ([4, 4], "twice"), ([2.5, 1], "must be a")):
        with pytest.raises(dc.ProblemError, match=expected):
            read("ros2.csv", columns=columns)


def test_a_log_of_the_states_and_of_the_noise_on_them(save):
    path = save("x,v,wx,wv\n1,2,3,4\n", "log.csv")
    assert read_table(path, 2, ["x", "v"]).tolist() == [[1, 2]]
    assert read_table(path, 2, ["x", "v"], is_noise=True).tolist() == [[3, 4]]
    with pytest.raises(dc.ProblemError, match="4 columns"):
        read_table(save("x,v,err1,err2\n1,2,3,4\n", "log.csv"), 2, ["x", "v"], is_noise=True)


@pytest.mark.parametrize("name", ["log.mat", "log.csv"])
def test_a_row_for_each_signal(name, read):
    def write(array):
        if name.endswith("mat"):
            return savemat(name, {"log": array})
        return np.savetxt(name, array, delimiter=",")

    log = np.random.default_rng(0).normal(size=(30, 2))
    write(log.T)
    assert read(name) == log.tolist()
    write(np.c_[np.arange(30) / 10, log].T)
    assert read(name, columns=[2, 3]) == log.tolist()
    write(log[:1].T)
    assert read(name) == log[:1].tolist()
    write(wide := np.c_[log, log].T)
    with pytest.warns(UserWarning, match="4×30, and .* is taken to count columns"):
        assert read(name, columns=[2, 3]) == wide[:, 1:3].tolist()


def test_simulinks_stack_of_column_vectors(read):
    savemat("log.mat", {"simout": np.transpose(X)[:, None, :], "tout": [0, 1, 2]})
    assert read("log.mat") == X


def test_the_sheets_of_a_workbook(read, monkeypatch):
    frame = pd.DataFrame(X, columns=NAMES)
    with pd.ExcelWriter("one.xlsx") as book:
        pd.DataFrame(["Notes"]).to_excel(book, sheet_name="About", header=False, index=False)
        frame[NAMES[::-1]].to_excel(book, sheet_name="Log", startrow=2, startcol=1)
    assert read("one.xlsx") == X
    with pd.ExcelWriter("two.xlsx") as book:
        (2 * frame).to_excel(book, sheet_name="Monday")
        frame.to_excel(book, sheet_name="Friday")
    assert read("two.xlsx", variable="Friday") == X
    with pytest.raises(dc.ProblemError, match="'Monday', 'Friday' all hold numbers"):
        read("two.xlsx")
    with pytest.raises(dc.ProblemError, match="did you mean 'Friday'"):
        read("two.xlsx", variable="friday")
    monkeypatch.setattr(workbook, "MAX_DATA_BYTES", 10_000)
    with pytest.raises(dc.LimitError, match="unpacked"):
        read("one.xlsx")


def test_faulty_workbooks(read, save):
    book = openpyxl.Workbook()
    for row in [*X, ["=SUM(A1:A3)", "=SUM(B1:B3)"]]:
        book.active.append(row)
    book.save("log.xlsx")
    with pytest.raises(dc.ProblemError, match="line 4, column 1 is '=SUM"):
        read("log.xlsx")
    save(Path("log.xlsx").read_bytes()[:-30], "log.xlsx")
    with pytest.raises(dc.ProblemError, match="damaged"):
        read("log.xlsx")


@pytest.mark.parametrize("name", ["octave_struct.mat", "version_7_3.mat", "plant.xlsx"])
def test_a_plant_in_one_file(name, load_with):
    with pd.ExcelWriter("plant.xlsx") as book:
        for key, matrix in (("A", A), ("B", B)):
            pd.DataFrame(matrix).to_excel(book, sheet_name=key, header=False, index=False)
    prefix = "plant." * name.endswith("mat")
    for table in ({"file": name}, {k: {"file": name, "variable": prefix + k} for k in "AB"}):
        system = load_with(system=table).system
        assert (system.A.tolist(), system.B.tolist()) == (A, B)


@pytest.mark.parametrize(
    "text", ["0,1\n-2,-3.5\n", "0;1\n-2;-3,5", "% A\n 0 1\n -2 -3.5\n", ",0,1\n0,0,1\n1,-2,-3.5\n"]
)
def test_a_matrix_as_text(text, load_with, save):
    save(text, "A.txt")
    system = load_with(system={"A": {"file": "A.txt"}, "B": B}).system
    assert system.A.tolist() == [[0, 1], [-2, -3.5]]


def test_what_a_matrix_does_not_pass_over(save):
    with pytest.warns(UserWarning, match="whatever its labels say .'v', 'x'"):
        assert read_array(save(",v,x\nv,1,2\nx,3,4\n", "A.csv"), None).tolist() == [[1, 2], [3, 4]]
    for text in ("1,2,,5\n3,4,,6\n", "1,O\n3,4\n5,6\n", "1,2\n3,4\nB\n5,6\n"):
        with pytest.raises(dc.ProblemError, match=r"line \d"):
            read_array(save(text, "A.csv"), None)


@pytest.mark.parametrize("form", ["binary", "zipped", "ascii"])
def test_octaves_own_formats_are_named(form, load_with):
    with pytest.raises(dc.ProblemError, match=f"{form}.*save -v7") as refusal:
        load_with(system={"file": f"octave_{form}.mat"})
    assert "damaged" not in str(refusal.value)


def test_our_own_answers_are_read_back(capsys):
    command = ["double_integrator", "--methods", "lagrangian", "--json"]
    at = ["--at", "0.9,0.9", "--at", "0,0", "--at", "5,0", "--simulate", "10"]
    assert main([*command, *at, "--out", "run"]) == 0
    capsys.readouterr()
    assert main([*command, "--at", "run/at.csv"]) == 0
    answers = json.loads(capsys.readouterr().out)["at"]
    assert [row["state"] for row in answers] == [[0.9, 0.9], [0, 0], [5, 0]]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("t,speed", "no column names 'position'"),
        ("time_s,speed", "no column names 'position'"),
        ("Time [ms],position", "no column names 'speed'"),
        ("T,speed", "'T' would be read as 'position', which no column names"),
        ("stamp,speed", "'stamp' would be read as 'position'"),
        ("step,speed", "'step' would be read as 'position'"),
        ("position,force", "'force' would be read as 'speed', which no column names"),
        ("position,motor torque", "would be read as 'speed'"),
        ("pos,accel", "'accel' would be read as 'speed'"),
        ("vel,pos", "'vel' would be read as 'position'"),
        ("vel1,pos1", "'vel1' would be read as 'position'"),
        ("position (mm),speed", "in 'mm', but the problem has 'position' in 'm'"),
        ("speed [km/h],position", "in 'km/h', but the problem has 'speed' in 'm/s'"),
        ("position_cm,speed_mps", "in 'cm'"),
        ("position,speed\nmm,m/s", "in 'mm'"),
    ],
)
def test_headings_that_conflict_are_refused(header, expected, read, save):
    save(f"{header}\n" + rows("{0},{1}"), "log.csv")
    with pytest.raises(dc.ProblemError, match=f"line 1 .*{expected}"):
        read("log.csv")
    with pytest.raises(dc.ProblemError, match=f"line 1 .*{expected}"):
        read_table("log.csv", 2, NAMES, units=UNITS)


def test_conflicts_with_the_problems_own_words(save):
    with pytest.raises(dc.ProblemError, match="'valve' would be read as 'flow'"):
        read_table(save("level,valve\n1,2\n", "t.csv"), 2, ["level", "flow"], input_names=["valve"])
    with pytest.raises(dc.ProblemError, match="in 'deg'"):
        read_table(save("angle (deg)\n1\n", "t.csv"), 1, ["angle (rad)"])
    with pytest.raises(dc.ProblemError, match="no column names 'level'"):
        read_table(save("k,flow\n0,2\n1,3\n", "t.csv"), 2, ["level", "flow"])
    with pytest.warns(UserWarning, match="'t' as 'theta'"):
        assert read_table(save("t,w\n2,2\n1,3\n", "t.csv"), 2, ["theta", "w"])[0, 0] == 2


@pytest.mark.parametrize(
    ("header", "doubt"),
    [
        ("position,slip", "reads 'slip' as 'speed'"),
        ("y2,y1", "reads 'y2' as 'position'"),
        ("position (counts),speed", "in 'counts', but the problem has 'position' in 'm'"),
    ],
)
def test_doubtful_headings_give_a_warning(header, doubt, read, save):
    with pytest.warns(UserWarning, match=doubt):
        assert read(save(f"{header}\n" + rows("{0},{1}"), "log.csv").name) == X


@pytest.mark.parametrize(
    "header", ["pos,vel", "position (metres),velocity (m s⁻¹)", "position,speed\nm,m/sec"]
)
def test_headings_that_agree_give_none(header, read, save):
    assert read(save(f"{header}\n" + rows("{0},{1}"), "log.csv").name) == X


def test_a_strict_open_xml_workbook(tmp_path):
    usual, path = Path(__file__).with_name("exported") / "libreoffice.xlsx", tmp_path / "s.xlsx"
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(path, "w") as strict:
        for name in source.namelist():
            part = source.read(name).replace(b"<workbook ", b'<workbook conformance="strict" ')
            for kind in (b"spreadsheetml", b"officeDocument"):
                old = b"schemas.openxmlformats.org/%s/2006" % kind
                part = part.replace(old, b"purl.oclc.org/ooxml/" + kind)
            strict.writestr(name, part)
    assert read_table(path, 2, NAMES).tolist() == X


@pytest.mark.parametrize("header", ["", "case,position,speed\n"])
@pytest.mark.parametrize("labels", ["45 deg|nominal|90 deg", "1st|2nd|last", "nominal|3D|10%"])
@pytest.mark.parametrize("is_noise", [False, True])
def test_cases_whose_names_start_with_a_digit(header, labels, is_noise, save):
    text = header + "".join(
        f"{k},{x},{v}\n" for k, (x, v) in zip(labels.split("|"), X, strict=True)
    )
    assert read_table(save(text, "at.csv"), 2, NAMES, is_noise=is_noise).tolist() == X


def test_numbered_cases_and_a_summary_below_times(save):
    body = "1,0.5,-0.25\n2,-0.001,2\nnominal,0.125,0\n"
    assert read_table(save("case,position,speed\n" + body, "at.csv"), 2, NAMES).tolist() == X
    for text in ("run,position,speed\n" + body, "Time,position,speed\n0 sec" + body[1:]):
        with pytest.raises(dc.ProblemError, match="looks like a summary"):
            read_table(save(text, "log.csv"), 2, NAMES, is_noise=True)


@pytest.mark.parametrize(
    ("name", "encoding"), [("性能", "shift_jis"), ("成功", "big5"), ("乗", "gbk")]
)
@pytest.mark.parametrize(
    ("form", "file"), [('name = "{}"', "p.toml"), ('{{"name": "{}"}}', "p.json")]
)
def test_a_code_page_that_breaks_a_file_is_named(name, encoding, form, file, save):
    with pytest.raises(dc.ProblemError, match=r"line 1 .*Shift-JIS or GBK, save it as UTF-8"):
        dc.load(save(form.format(name).encode(encoding), file))
