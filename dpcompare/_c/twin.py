"""Formulas worked out in Python as their C is, so that an export needs no compiler to check it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._formula.graph import OPERATIONS, Formula, fold
from .dialect import as_float

# So many rows keep the temporaries in the cache.
_ROWS = 16384


def worked_out(
    outputs: Sequence[Formula],
    real: Any,
    bound: Mapping[tuple[str, int], Any] | None = None,
    **batches: NDArray[Any],
) -> NDArray[Any]:
    """`evaluate`, with each result rounded to the type `real`. `bound` has numbers and tables."""

    def rounded(value: Any) -> Any:
        is_narrow = type(value) is float and real is np.float32
        return real(as_float(value)) if is_narrow else value

    def visit(node: Formula, *values: Any) -> Any:
        if node.operation == "constant":
            return node.value
        if node.operation == "variable":
            family, index = node.value
            if family in batches:
                return batches[family][rows, index].astype(real)
            return (bound or {})[node.value]
        operation = OPERATIONS[node.operation]
        if all(type(each) is float for each in values):  # The C has this as one constant.
            return float(operation(*values))
        return np.asarray(operation(*map(rounded, values)), real)

    results = np.empty((len(next(iter(batches.values()))), len(outputs)), real)
    with np.errstate(all="ignore"):
        for first in range(0, len(results), _ROWS):
            rows = slice(first, first + _ROWS)
            for column, values in enumerate(fold(outputs, visit)):
                results[rows, column] = rounded(values)
    return results
