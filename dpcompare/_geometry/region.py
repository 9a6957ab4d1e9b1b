"""What every convex set of states offers, however it is stored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._arrays import Floats
from .._drawing import draw
from .._messages import counted, size_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Region(ABC):
    """A closed convex set."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of coordinates."""

    @property
    @abstractmethod
    def is_empty(self) -> bool:
        """Whether the set has no point at all. A flat set is not empty."""

    @property
    @abstractmethod
    def volume(self) -> float:
        """Length, area or volume: 0 if empty or flat, and otherwise `inf` if unbounded."""

    @abstractmethod
    def contains(self, points: ArrayLike) -> Any:
        """A bool for one point of shape `(n,)`, or an array of them for a batch `(m, n)`."""

    @abstractmethod
    def support(self, direction: ArrayLike) -> Any:
        """The largest `direction · x` over the set: `-inf` if empty, `inf` if there is none.

        A batch of directions `(m, n)` gives an array.
        """

    @abstractmethod
    def support_point(self, direction: ArrayLike) -> Floats:
        """A point of the set that attains a finite `support(direction)`."""

    @abstractmethod
    def section(self, fixed: Mapping[int, float]) -> Region:
        """The slice at `{axis: value}`, as a region over the remaining axes. Axes count from 0."""

    def plot(
        self,
        ax: Axes | None = None,
        *,
        section: Mapping[int, float] | None = None,
        window: ArrayLike | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the set on `ax`, or on new axes, and return those.

        `section` fixes some axes. The first two others are drawn, and the rest are fixed in the
        middle of the set. `window` is `(lower, upper)`, the corners of the view. `style` is as for
        a Matplotlib patch: `color`, `alpha`, `label` and so on.
        """
        axes: Axes = draw("region", self, ax, section, window, style)
        return axes

    def _summary(self) -> str:
        size = size_in_words(self.dimension, lambda: self.volume)
        size = "is empty" if size.endswith(" 0") and self.is_empty else size
        return f"in {counted(self.dimension, 'dimension')}" + f", which {size}" * bool(size)
