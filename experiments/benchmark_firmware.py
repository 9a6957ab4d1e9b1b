"""Exported controllers, linked for a Cortex-M4: their flash, their memory and their stack."""

import re
import shutil
import subprocess
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

import dpcompare as dc

from .c_controller import STRICT
from .output import ROOT, write_table

TOOLS = "arm-none-eabi-"
TARGET = ("-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-Os")
# The limit on the data, which leaves room for the code in a flash of 512 KiB.
LIMIT = 400_000
COLUMNS = ("Problem", "Method", "Type", "Flash (kB)", "Code (kB)", "RAM (bytes)", "Stack (bytes)")


def firmware(out: Path) -> None:
    """Export the run with no settings of each problem, in both types, and link it."""
    if not shutil.which(f"{TOOLS}gcc"):
        print("Skipped firmware: install gcc-arm-none-eabi and libnewlib-arm-none-eabi")
        return
    maglev, servo = (
        dc.load(ROOT / "experiments" / "plant_problems" / f"{name}.toml")
        for name in ("maglev", "servo")
    )
    sensors = {"outputs": ["position"], "deviations": [0.08]}
    problems = {
        "double_integrator": dc.load("double_integrator"),
        "maglev": maglev,
        "servo, with a sensor": replace(servo, sensors=sensors),
        "cruise": dc.load("cruise"),
    }
    rows = []
    for name, problem in problems.items():
        run = dc.compare(problem, "inner" if name == "cruise" else None)
        for kind in ("double", "float")[: 2 - (name == "cruise")]:
            with tempfile.TemporaryDirectory() as folder:
                export = run.export_c(folder, max_bytes=LIMIT, use_float=kind == "float")
                rows.append((name, export.method, kind, *footprint(export.folder)))
    version = _tool("gcc", "--version").splitlines()[0]
    write_table(
        pd.DataFrame(rows, columns=COLUMNS),
        out / "benchmark_firmware",
        "Exported controllers on a Cortex-M4",
        f"Each is exported with a limit of {LIMIT:,} bytes of data, from a run with no settings, "
        "or for `cruise` from its inner set. Flash has the tables and the code, with what the code "
        "needs from libm and from the routines for `double`. RAM is the static memory. The stack "
        "is that of the deepest chain of calls in the linked code, where a call through a pointer "
        "counts as the deepest function that a table points to. Nothing was run on the processor.",
        f"{version}, with newlib and {' '.join(TARGET)}.",
    )


def footprint(folder: Path) -> tuple[float, float, int, int]:
    """The kilobytes of flash and of code, and the bytes of static memory and of stack."""
    image = str(folder / "controller.elf")
    linking = ["-nostartfiles", "--specs=nano.specs", "-Wl,-e,controller_input", "-lm"]
    _tool("gcc", *STRICT, *TARGET, str(folder / "controller.c"), "-o", image, *linking)
    text, data, zeroed = map(int, _tool("size", image).splitlines()[1].split()[:3])
    code = int(re.findall(r"^\.text\s+(\d+)", _tool("size", "-A", image), re.MULTILINE)[0])
    stack = _deepest(_tool("objdump", "-d", "--no-show-raw-insn", image))
    return (text + data) / 1000, code / 1000, data + zeroed, stack


def _deepest(listing: str) -> int:
    """The most stack that a chain of calls takes, if each function makes all of its pushes."""
    parts = re.split(r"^[0-9a-f]+ <([\w.]+)>:$", listing, flags=re.MULTILINE)
    bodies = dict(zip(parts[1::2], parts[2::2], strict=True))
    stems = "dynamics|rewired|land|rank|result|value|mean|part|rule|correct|predict"

    @cache
    def depth(name: str, above: frozenset[str]) -> int:
        body, above = bodies[name], above | {name}
        called = set(re.findall(r"\tb[\w.]*\t[0-9a-f]+ <([\w.]+)[+>]", body))
        if re.search(r"\tbl?x\t(?!lr)", body):
            pointed = r"rate_\d+" if re.match("runge_kutta|dynamics", name) else rf"({stems})_\d+"
            called |= {each for each in bodies if re.fullmatch(pointed, each)}
        return _frame(body) + max((depth(each, above) for each in called - above), default=0)

    return max(depth(name, frozenset()) for name in bodies if name.startswith("controller_"))


def _frame(body: str) -> int:
    size = sum(map(int, re.findall(r"\tsub[\w.]*\tsp, (?:sp, )?#(\d+)", body)))
    size += sum(map(int, re.findall(r"\[sp, #-(\d+)\]!", body)))
    for registers in re.findall(r"\t(?:v?push[\w.]*\t|stmdb\tsp!, )\{(.*)\}", body):
        for each in registers.split(", "):
            ends = list(map(int, re.findall(r"\d+", each))) or [0]
            size += (ends[-1] - ends[0] + 1) * (8 if each[0] == "d" else 4)
    return size


def _tool(name: str, *arguments: str) -> str:
    return subprocess.check_output([TOOLS + name, *arguments], text=True)
