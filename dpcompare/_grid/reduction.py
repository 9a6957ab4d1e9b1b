"""How the values of the inputs become the value of a state.

    max over the inputs of the min over the uncertain values of the mean over the draws

With no hidden values that is the plain maximum. Otherwise one loop goes through all three, the
draws fastest, and carries the sums and the worst so far.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._compute.codegen import CHOICE, TOP, WINNER, Tournament
from .._compute.compiler import Bindings, CompiledSearch, compiled_search
from .._formula.graph import Formula, Operand, apply, substitute, variable, variables
from .cases import Cases
from .interpolation import larger, look_up

RANK, SUM = variable("rank"), "sum"
_WORST, _WORST_ROW, _HIGHEST = variables("kept", 3)
_CASES, _DRAWS = variables("counts", 2)


class Mean(NamedTuple):
    """How ranks are averaged: the weighted sums of their `parts` give the `whole`.

    The first are formulas in `RANK`, and the second is one in the family `SUM`.
    """

    parts: tuple[Formula, ...] = (RANK,)
    whole: Formula = variable(SUM)


class Loops(NamedTuple):
    """Whether there are several cases for an input, and several draws in those."""

    has_cases: bool = False
    has_draws: bool = False

    @classmethod
    def of(cls, cases: Cases) -> "Loops":
        """The loops that these cases need."""
        return cls(len(cases.values) > 1, len(cases.weights) > 1)


PLAIN_MEAN, NO_LOOPS = Mean(), Loops()


@dataclass(frozen=True)
class Objective:
    """Two formulas in a successor. A state is worth the `result` of its highest `rank`.

    Among inputs of equal rank, the first in the table wins. Under draws a state is worth the `mean`
    rank itself, so the rank must then be about the result.
    """

    rank: Formula
    result: Formula
    mean: Mean = PLAIN_MEAN

    def given(self, values: Mapping[Formula, Operand]) -> "Objective":
        """The objective with these values in place of some of its parts."""
        rank, result = substitute([self.rank, self.result], values)
        return replace(self, rank=rank, result=result)

    def search(self, loops: Loops = NO_LOOPS) -> CompiledSearch:
        """The machine code that goes through the inputs, once the successor has been given."""
        if not loops.has_cases:
            return compiled_search(self.rank, self.result)
        # A rank of infinity marks a successor that is undefined, and must not be passed over.
        result = apply(
            "if_less", _HIGHEST, math.inf, TOP if loops.has_draws else self.result, math.nan
        )
        return compiled_search(self.rank, result, self._tournament(loops))

    def _tournament(self, loops: Loops) -> Tournament:
        def at_last(count: Formula, then: Operand, otherwise: Operand) -> Formula:
            left = count * apply("floor", (CHOICE + 1.5) / count) - CHOICE
            return apply("if_less", 0.5, left, then, otherwise)

        kept, value = [(_HIGHEST, -math.inf, larger(self.rank, _HIGHEST))], self.rank
        if loops.has_draws:
            weight = look_up(
                variable("weights"), CHOICE - _DRAWS * apply("floor", (CHOICE + 0.5) / _DRAWS)
            )
            parts, sums = (
                substitute(self.mean.parts, {RANK: value}),
                variables(SUM, len(self.mean.parts)),
            )
            totals = {old: old + weight * part for old, part in zip(sums, parts, strict=True)}
            kept += [(old, 0.0, at_last(_DRAWS, 0, new)) for old, new in totals.items()]
            value = at_last(_DRAWS, substitute([self.mean.whole], totals)[0], math.inf)
        worst = apply("if_less", value, _WORST, value, _WORST)
        row = apply("if_less", value, _WORST, CHOICE, _WORST_ROW)
        done = at_last(_CASES, worst, -math.inf)
        kept += [(_WORST, math.inf, at_last(_CASES, math.inf, worst)), (_WORST_ROW, 0.0, row)]
        kept += [(TOP, -math.inf, larger(done, TOP))]
        kept += [(WINNER, 0.0, apply("if_less", TOP, done, row, WINNER))]
        return Tournament(tuple(kept), apply("floor", (WINNER + 0.5) / _CASES))


def bindings_for(cases: Cases) -> Bindings:
    """The variables of a search through cases."""
    return {"counts": [len(cases.values), len(cases.weights)], "weights": [cases.weights]}
