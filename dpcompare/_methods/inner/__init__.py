"""Internal. A proved inner set, from plans that a linear feedback follows."""

TAKES = frozenset({"time_varying", "first_hit"})
