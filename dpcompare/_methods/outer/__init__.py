"""Internal. A proved outer set, from halfspaces that no controller can beat."""

TAKES = frozenset({"time_varying", "obstacles"})
