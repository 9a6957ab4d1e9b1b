"""The one call that goes up the layers: from a set's or a solution's own `plot`, to `_report`."""

from importlib import import_module
from typing import Any, Literal


def draw(kind: Literal["region", "solution"], *arguments: Any) -> Any:
    """The axes from `draw_region` or `draw_solution`. Matplotlib is loaded by the first call."""
    module = import_module(f"._report.{kind}_plot", __package__)
    return getattr(module, f"draw_{kind}")(*arguments)
