"""A run as the value of a notebook's cell: its picture and its report."""

from base64 import b64encode
from html import escape
from io import BytesIO
from typing import Any

from .._views.shapes import Shapes
from .canvas import FIGURE_INCHES, any_script, own_axes
from .plot import draw, heading


def as_html(report: str, shapes: Shapes) -> str:
    """HTML that needs no script and no other file."""
    figure: Any = draw(shapes, own_axes()).figure
    with BytesIO() as file, any_script():
        figure.savefig(file, format="png", dpi=150)
        picture = b64encode(file.getvalue()).decode()
    # MathJax leaves a `pre` alone, so dollar signs in names stay what they are.
    return (
        f'<div><img src="data:image/png;base64,{picture}" width="{FIGURE_INCHES[0] * 100:.0f}" '
        f'alt="{escape(heading(shapes.problem))}"><pre>{escape(report)}</pre></div>'
    )
