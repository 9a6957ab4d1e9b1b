"""Internal. A proved inner set, from plans that a linear feedback follows."""

from ..description import SetKind

INNER_SET = SetKind("inner", "Inner set", "the inner set", "inside")

TAKES = frozenset(
    {
        *("offset", "time_varying", "no_input", "no_target", "first_hit"),
        *("added_uncertain", "delay", "rate", "sensors", "start_error"),
    }
)
