"""Internal. A proved inner set, from plans that a linear feedback follows."""

TAKES = frozenset({"offset", "time_varying", "no_input", "no_target", "first_hit"})
