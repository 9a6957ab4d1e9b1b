"""How the values of the inputs become the value of a state."""

from collections.abc import Mapping
from typing import NamedTuple

from .._compute.compiler import CompiledSearch, compiled_search
from .._formula.graph import Formula, Operand, substitute


class Objective(NamedTuple):
    """Two formulas in a successor. A state is worth the `result` of its highest `rank`.

    Among inputs of equal rank, the first in the table wins.
    """

    rank: Formula
    result: Formula

    def given(self, values: Mapping[Formula, Operand]) -> "Objective":
        """The objective with these values in place of some of its parts."""
        return Objective(*substitute(self, values))

    def search(self) -> CompiledSearch:
        """The machine code that goes through the inputs, once the successor has been given."""
        return compiled_search(self.rank, self.result)
