"""Draw the pictures of the gallery and the README: python -m experiments.gallery"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import dpcompare as dc

from .output import ROOT, parser_for

IMAGES = ROOT / "docs" / "images"
RUNS_PER_START = 3


class Picture(NamedTuple):
    """Where its sample runs start, and the keywords of `plot`."""

    starts: Sequence[Sequence[float]]
    view: Mapping[str, Any]


PICTURES = {
    "room": Picture([[19, 20], [19, 28]], {"section": {"wall": None, "air": None}}),
    "altitude": Picture([[7, -1], [1, -2], [2.5, 3]], {}),
    "pendulum": Picture([[2, 0]], {}),
    "cruise": Picture([[60, -6, 20], [30, 5, 20]], {"section": {"speed": 20}}),
    "dubins": Picture([[-1.7, 0.2, 0], [-1, -1.6, 0]], {}),
    "cart_pole": Picture(
        [[0, 0, -0.15, 1.5], [0, 0, 0.12, -1.8]], {"section": {"angle": None, "rate": None}}
    ),
    "quadrotor": Picture(
        [[-1.5, 0, 0, -1, 0, 0], [1.8, 0, 0, 0, 0, 0]], {"section": {"y": None, "vy": None}}
    ),
    "bicycle": Picture(
        [[10, -1.75, 0, 10, 0], [20, 2, 0, 10, 0]],
        {"section": {"heading": 0, "speed": 10, "steer": 0}},
    ),
    "pvtol": Picture(
        [[-2, 0, 0, -1, 0, 0], [2.5, 0, 0, 0, 0, 0]], {"section": {"x": None, "vx": None}}
    ),
    "tyres": Picture(
        [[0, 0, 0, 0, 0, 17], [1, 0.2, 0, 0, 0, 17]], {"section": {"y": None, "yaw": None}}
    ),
    "drone": Picture(
        [[-1.5, 0, 0, -1, *[0] * 8], [2.5, *[0] * 11]], {"section": {"x": None, "vx": None}}
    ),
    "delivery": Picture([[-4, 4]], {"methods": "dp", "contours": False}),
}


def default_run(name: str, saved: Path | None) -> Any:
    """The run with no settings. One that is in `saved` already is not solved again."""
    if saved and (saved / name / "run.npz").exists():
        return dc.load_run(saved / name)
    run = dc.compare(dc.load(name), at=PICTURES[name].starts, runs=RUNS_PER_START)
    if saved:
        run.save(saved / name)
    return run


def main(arguments: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__, [*PICTURES, "paper"], IMAGES)
    parser.add_argument("--saved", type=Path, help="keep the runs here, and use those that are")
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.only or [*PICTURES, "paper"]:
        if name == "paper":
            problem = dataclasses.replace(dc.load("double_integrator"), horizon=3)
            run = dc.compare(problem, grid=82)
            axes = run.plot(contours=False)
        else:
            run = default_run(name, options.saved)
            axes = run.plot(**PICTURES[name].view)
        figure: Any = axes.figure
        figure.savefig(options.out / f"{name}.png", dpi=100, bbox_inches="tight")
        print(f"Wrote {name}.png", flush=True)


if __name__ == "__main__":
    main()
