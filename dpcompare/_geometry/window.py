"""The part of a line or a plane that a picture shows."""

from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats
from .._errors import ProblemError


def checked_window(window: ArrayLike, axes: int) -> tuple[Floats, Floats]:
    """A user's `(lower, upper)`, the corners of a view."""
    corners = as_floats(window, "window")
    if corners.size == 2 * axes:
        lower, upper = corners.reshape(2, axes)
        if (lower < upper).all():
            return lower, upper
    raise ProblemError(f"window must be (lower, upper), each of {axes} numbers, with lower < upper")
