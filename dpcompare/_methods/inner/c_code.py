"""The inner set's controller in C: a search for the plan from a start, and the feedback on it.

This file writes the tables. The code is in `_c/templates`: `backoffs.c`, then `one_feedback.c` or
`blend.c`, and then `plan.c`.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._c.model import write_set
from ..._c.source import Source, comment, template
from ..._errors import NotApplicableError
from ..._model.features import require_features
from ..convex.input_frame import PULL, InputFrame
from ..convex.margins import MARGIN, VAST
from . import TAKES
from .blend import FeedbackBlend
from .certificate import COSTING_ROUNDS, MOST_COST_CHANGE, Certificate, OneFeedback
from .plans import rounding_backoffs
from .region import InnerRegion
from .screen import DEEPEST
from .search import LEAST_FACTOR, MOST_FACTOR, RIDGE
from .solution import InnerSolution

# The lists of backoffs that the search blends at a time.
SLOTS = 8
SEARCH: dict[str, float] = {
    # The most Newton steps. Each aims at this share of the duality gap, but at no less than this.
    "ROUNDS": 100,
    "CLOSING": 0.5,
    "LEAST_GAP": 1e-7,
    # The search ends when it knows the depth to this share.
    "CLOSE": 0.01,
    # A new list must save this share of the gap, and starts with this share of the blend.
    "LEAST_SAVING": 0.3,
    "FIRST_SHARE": 0.01,
    "LEAST_FACTOR": LEAST_FACTOR,
    "MOST_FACTOR": MOST_FACTOR,
    "RIDGE": RIDGE,
}
# The regression keeps a stock gain along a direction with less than this share of the variance.
LEAST_VARIANCE = 1e-13
_ADVICE = "shorten the horizon"
# The proof under sensors is for a filter of its own, which the C lacks.
_TAKES = TAKES - {"sensors", "start_error"}


def write_controller(source: Source, solution: InnerSolution) -> None:
    """Add the declarations, the code and the tables of a solution."""
    way_out = "run the estimator, or use its controller from Python"
    require_features(solution.problem.features, _TAKES, "the inner set's C export", way_out)
    if source.in_float:
        raise NotApplicableError(
            "the inner set's controller proves its plans in double, so it cannot be written in "
            "float; export it in double, or run dp or plans"
        )
    region = solution.region
    if region.is_empty:
        raise NotApplicableError("the inner set is empty, so it has no controller to write in C")
    if not isinstance(region, InnerRegion):
        raise NotApplicableError(
            "Algorithm 1's set stands as the inner set here, and its controller cannot be written "
            "in C; run dp"
        )
    certificate, about = region.certificate, "Whether x is in the safe set of step 0."
    source.header += [comment("From the inner set: a plan, and a linear feedback that follows it.")]
    source.header.append(template("plan.h"))
    source.code.append("#include <string.h>")
    is_safe = write_set(source, solution.problem.safe_set(0), "in_set", about)
    source.code.append(f"#define IS_SAFE {is_safe}")
    _write_search(source, certificate)
    _write_inputs(source, certificate.trajectory.inputs)
    if isinstance(certificate, FeedbackBlend):
        _write_blend(source, certificate)
    else:
        assert isinstance(certificate, OneFeedback)
        _write_one_feedback(source, certificate)
    source.code.append(template("plan.c"))
    source.check_size(_ADVICE)


def _write_search(source: Source, certificate: Certificate) -> None:
    trajectory, later = certificate.trajectory, ~certificate.trajectory.on_start
    steps, rank = np.append(trajectory.steps[later], trajectory.horizon), trajectory.inputs.rank
    offsets = certificate.feedback.offsets if isinstance(certificate, OneFeedback) else 0.0
    source.define(COUNT=len(steps), RANK=rank)
    source.named_tables(
        "The scaled state is (state - ORIGIN) / UNITS, and the next is MAPS[k] (state, input) + "
        "DRIFTS[k]. The constraints are ROWS (state, input) <= LIMITS, and those of step k begin "
        "at FIRSTS[k]. The last one only caps a plan's depth.",
        ORIGIN=trajectory.origin,
        UNITS=trajectory.units,
        MAPS=np.array(trajectory.maps),
        DRIFTS=trajectory.drifts,
        ROWS=_searched(certificate, np.vstack(trajectory.rows).T).T,
        LIMITS=np.append((trajectory.limit - offsets)[later], DEEPEST),
        FIRSTS=np.searchsorted(steps, np.arange(trajectory.horizon + 2)).astype(np.int32),
    )
    source.define(**SEARCH, SLOTS=SLOTS, MARGIN=2 * MARGIN, LARGEST=_largest_plan(certificate))
    size, total = _vector_size(certificate), len(steps) + SLOTS
    vectors = trajectory.horizon * (rank + 3) + 2 + SLOTS + 2 * size - rank
    entries = 3 * total + (SLOTS + 2) * len(steps) + vectors * size + trajectory.states + 1
    source.scratch += 8 * entries


def _vector_size(certificate: Certificate) -> int:
    return 1 + certificate.trajectory.width + SLOTS


def _largest_plan(certificate: Certificate) -> float:
    """A size of a plan's entries up to which rounding takes at most `MARGIN` from any room."""
    sizes = 10.0 ** np.arange(8)
    paths = np.multiply.outer(sizes, np.ones_like(certificate.strays))
    harmless = rounding_backoffs(certificate, paths).max(axis=1, initial=0) <= MARGIN
    return float(sizes[harmless].max(initial=-1))


def _write_inputs(source: Source, frame: InputFrame) -> None:
    faces = frame.A[:0] if frame.is_box else frame.A / frame.b[:, None] * (1 + PULL)
    source.define(SLANTED_FACES=len(faces), VAST=VAST)
    source.named_tables(
        "The input is INPUT_CENTER + INPUT_AXES u, for a scaled input with INPUT_FACES u <= 1.",
        INPUT_CENTER=frame.center,
        INPUT_AXES=frame.axes,
        INPUT_FACES=faces,
        INPUT_BOUNDS=frame.bounds,
    )


def _write_one_feedback(source: Source, certificate: OneFeedback) -> None:
    feedback, tail = certificate.feedback, certificate.tail
    lists = np.full((1 + len(certificate.patterns), len(feedback.deviations)), tail.far)
    lists[1:, feedback.noisy] = certificate.patterns
    _write_lists(source, certificate, lists * feedback.deviations)
    groups = np.zeros(len(feedback.deviations), np.int32)
    groups[feedback.noisy] = certificate.groups
    sizes = np.bincount(certificate.groups, minlength=1)
    deficits, costs = (np.append(0, each[::-1]) for each in (tail.deficits, tail.costs))
    source.define(
        GROUP_COUNT=len(sizes),
        CORNERS=len(costs),
        FAR=tail.far,
        STEEPEST=float((np.diff(costs) / np.diff(deficits)).max(initial=0)) or 1.0,
        COSTING_ROUNDS=COSTING_ROUNDS,
        MOST_COST_CHANGE=MOST_COST_CHANGE,
    )
    source.named_tables(
        "The feedback, the deviation that it leaves each constraint, and how they share the risk.",
        GAINS=feedback.gains[:-1],
        DEVIATIONS=_searched(certificate, feedback.deviations),
        GROUPS=_searched(certificate, groups),
        GROUP_SIZES=sizes.astype(np.int32),
        DEFICITS=deficits,
        COSTS=costs,
    )
    source.code.append(template("one_feedback.c"))
    source.scratch += 8 * len(_searched(certificate, groups)) + 12 * len(sizes)


def _write_blend(source: Source, blend: FeedbackBlend) -> None:
    trajectory = blend.trajectory
    own_noise = _searched(blend, trajectory.own_noise)
    _write_lists(source, blend, blend.needs)
    source.define(SOURCES=trajectory.factor.shape[1], LEAST_VARIANCE=LEAST_VARIANCE)
    source.named_tables(
        "The feedbacks, each source of noise, and the last step's noise in the target's rows.",
        STOCK=blend.stock[:, :-1],
        NOISE=trajectory.factor.T,
        OWN_NOISE=own_noise,
    )
    source.code.append(template("blend.c"))
    steps, each_step = (
        trajectory.horizon,
        trajectory.states * (trajectory.width + blend.stock.shape[2]),
    )
    entries = steps * each_step + (steps + 1) * _vector_size(blend) + len(own_noise)
    source.scratch += 8 * (entries + (SLOTS + 2) * len(blend.needs))


def _write_lists(source: Source, certificate: Certificate, lists: Floats) -> None:
    source.define(LIST_COUNT=len(lists))
    source.named_tables(
        "Lists of backoffs for the constraints.", LISTS=_searched(certificate, lists)
    )
    source.code.append(template("backoffs.c"))


def _searched(certificate: Certificate, entries: Any) -> Any:
    """Entries for the search's constraints: none for those on the start, and 0 for the cap."""
    later = entries[..., ~certificate.trajectory.on_start]
    return np.concatenate([later, np.zeros((*later.shape[:-1], 1), later.dtype)], axis=-1)
