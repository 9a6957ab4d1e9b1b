"""Internal. A proved outer set, from halfspaces that no controller can beat."""

from ..description import SetKind

OUTER_SET = SetKind("outer", "Outer set", "the outer set", "around")

# The features that it takes by solving an easier problem, with what its note then says.
RELAXED = {
    "obstacles": "takes no account of the obstacles",
    "timed_obstacles": "takes no account of the obstacles",
    "finite_inputs": "allows every input between the given values",
    "curved_inputs": "allows every input in a polytope around the input set",
    "curved_sets": "puts a polytope around each set that inequalities give",
    "union_target": "puts one polytope around all the targets",
    "sensors": "lets the controller see the whole state",
}
TAKES = frozenset(
    {
        "offset",
        "time_varying",
        "no_input",
        "no_target",
        "added_uncertain",
        "delay",
        "rate",
        *RELAXED,
    }
)
