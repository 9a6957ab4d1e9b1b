"""Fitting each step's grid to the box in which its value can be other than zero.

Going back from the target, a state matters only if some input can land it in the next step's
box. Going forward, a side that is still open is closed where no state of the earlier box can
reach. A box is a (2, n) array of its lower and upper corners, or None if it is empty.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats, Ints
from .._errors import NotApplicableError
from .._geometry.polytope import Polytope
from .._model.problem import Problem
from .._model.system import LinearSystem, System
from .lattice import Grid, scatter

Box = Floats | None
Result = TypeVar("Result")

# A side that comes from a linear program moves out by this share of the box's width.
PROGRAM_MARGIN = 1e-6
# The expected value is needed on the box widened by the noise. Cells are made coarser if that
# would take more than this many times the nodes of the grid.
WIDEST_WINDOW = 9.0
# States and inputs that are tried to find the image of a box under nonlinear dynamics.
IMAGE_SAMPLES = 4096
# As good as infinite, with room left to compute.
FAR = 1e100
OUTWARD = np.array([[-1.0], [1.0]])


def fit_grids(problem: Problem, counts: Sequence[int], noise: Floats) -> list[Grid]:
    """The grids of the steps 0 to N, for noise that stays in the box `noise`.

    Steps that come out the same share one object.
    """
    first_hit, last = problem.objective == "first_hit", problem.horizon
    target = _box_of(problem.target)
    order = _array_order(problem)

    def back(system: System, safe: Polytope, following: Box) -> Box:
        support = _hull(following, target) if first_hit else following
        return _states_that_land(system, problem.inputs, safe, support, noise)

    def forward(system: System, earlier: Box, going: Box, can_win: bool) -> tuple[Box, Grid]:
        if earlier is None:
            return None, _grid_over(None, None, counts, order)
        image = image_from(system, problem.inputs, earlier)
        reach = image + noise
        if going is not None and not np.isfinite(going).all():
            going = _nonempty(np.where(np.isfinite(going), going, reach))
        support = _hull(going, _overlap(target, reach)) if can_win else going
        window = None if support is None else _overlap(support - noise[::-1], image)
        return going, _grid_over(support, window, counts, order)

    back, forward, image_from = remembering(back), remembering(forward), remembering(image_of)
    boxes: list[Box] = [None] * (last + 1)
    for step in reversed(range(last)):
        following = target if step == last - 1 else boxes[step + 1]
        boxes[step] = _reuse(
            back(problem.system_at(step), problem.safe_at(step), following), following
        )

    going = _require_bounded(problem, boxes[0])
    shown = first_hit and target is not None and bool(np.isfinite(target).all())
    grids = [_grid_over(_hull(going, target) if shown else going, None, counts, order)]
    for step in range(1, last + 1):
        system = problem.system_at(step - 1)
        closed, grid = forward(system, going, boxes[step], first_hit or step == last)
        going = _reuse(closed, going)
        grids.append(grids[-1] if _same_grid(grid, grids[-1]) else grid)
    return grids


def remembering(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, which repeats its last result when it is given the very same objects again."""
    memory: list[tuple[tuple[Any, ...], Result]] = []

    def remembered(*arguments: Any) -> Result:
        if not memory or any(a is not b for a, b in zip(arguments, memory[0][0], strict=True)):
            memory[:] = [(arguments, function(*arguments))]
        return memory[0][1]

    return remembered


def image_of(system: System, inputs: Polytope, box: Floats) -> Floats:
    """A box around `f(x, u)` for all `x` in `box`: proved if linear, and otherwise generous."""
    lower, upper = inputs.bounds
    if isinstance(system, LinearSystem):
        centre = system.A @ (box[0] + box[1]) + system.B @ (lower + upper)
        width = np.abs(system.A) @ (box[1] - box[0]) + np.abs(system.B) @ (upper - lower)
        image: Floats = (centre + OUTWARD * width) / 2
        return image
    shares = scatter(IMAGE_SAMPLES, system.states + 1)
    states = box[0] + shares[:, 1:] * (box[1] - box[0])
    vertices = inputs.vertices
    chosen = vertices[np.arange(IMAGE_SAMPLES) % len(vertices)]
    landing = system.step(states, chosen + shares[:, :1] ** 2 * (vertices.mean(axis=0) - chosen))
    landing = np.vstack([np.clip(landing, -FAR, FAR), box])
    image = np.array([landing.min(axis=0), landing.max(axis=0)])
    return np.asarray(image + OUTWARD * (image[1] - image[0]))


def _states_that_land(
    system: System, inputs: Polytope, safe: Polytope, following: Box, noise: Floats
) -> Box:
    """A box around the safe states that some input and noise can take into `following`."""
    own = _box_of(safe)
    if own is None or following is None:
        return None
    if not isinstance(system, LinearSystem):
        return own
    # No fit can gain much here, and with the same box at every step the rows line up.
    if np.isfinite(own).all() and (OUTWARD * following >= OUTWARD * own).all():
        return own
    push = image_of(system, inputs, np.zeros_like(noise)) + noise
    limits = (OUTWARD * (following - push[::-1])).ravel()
    closed = np.isfinite(limits)
    rows = np.vstack([safe.A, np.vstack([-system.A, system.A])[closed]])
    landing = Polytope(rows, np.concatenate([safe.b, limits[closed]]))
    return _overlap(_box_of(landing, exact=False), own)


def _box_of(polytope: Polytope, exact: bool = True) -> Box:
    box = _nonempty(np.array(polytope.bounds))
    if box is None or (exact and polytope.is_box):
        return box
    width = box[1] - box[0]
    return np.asarray(box + OUTWARD * PROGRAM_MARGIN * np.where(np.isfinite(width), width, 0.0))


def _require_bounded(problem: Problem, box: Box) -> Box:
    boxes = [box]
    if not problem.is_linear:
        boxes = [_box_of(problem.safe_at(step)) for step in range(problem.horizon)]
    for each in boxes:
        if each is not None and not np.isfinite(each).all():
            axis = int(np.isinf(each).any(axis=0).argmax())
            name = problem.state_names[axis] if problem.state_names else f"x{axis + 1}"
            other = ", or use the lagrangian, inner or outer method" if problem.is_linear else ""
            raise NotApplicableError(
                f"a grid needs a finite range for every state, but nothing limits {name}: "
                f"bound it in the safe set{other}"
            )
    return box


def _grid_over(box: Box, window: Box, counts: Sequence[int], order: Ints) -> Grid:
    """`counts` cells that tile the box, or fewer along an axis where `window` is far wider."""
    start = (0,) * len(counts)
    if box is None:
        return Grid(np.zeros(len(counts)), np.ones(len(counts)), start, (1,) * len(counts), order)
    lower, upper = box.tolist()
    spans = [0.0] * len(counts) if window is None else (window[1] - window[0]).tolist()
    cells = []
    for axis in order.tolist():
        width, count = upper[axis] - lower[axis], counts[axis]
        least = spans[axis] / (count * WIDEST_WINDOW ** (1 / len(counts)))
        least = max(least, 1e-12 * abs(lower[axis])) or (0.0 if width else 1e-12)
        if width < least * count:
            count = max(1, int(width / least))
        spacing = max(width / count, least)
        cells.append(((lower[axis] + upper[axis] - spacing * (count - 1)) / 2, spacing, count))
    origin, spacings, shape = zip(*cells, strict=True)
    return Grid(np.array(origin), np.array(spacings), start, shape, order)


def _array_order(problem: Problem) -> Ints:
    """The states in array order. A state that drives no other comes last, if there is one.

    Along such an axis, a row of nodes lands on a row of the next grid.
    """
    systems = problem.system if isinstance(problem.system, Sequence) else [problem.system]
    states = list(range(problem.dimension))
    matrices = [system.A for system in systems if isinstance(system, LinearSystem)]
    for axis in reversed(states if matrices else []):
        if all(np.count_nonzero(A[:, axis]) == bool(A[axis, axis]) for A in matrices):
            states.append(states.pop(axis))
            break
    return np.array(states, dtype=np.int64)


def _nonempty(box: Floats) -> Box:
    return box if (box[0] <= box[1]).all() else None


def _overlap(one: Box, other: Box) -> Box:
    if one is None or other is None:
        return None
    return _nonempty(OUTWARD * np.minimum(OUTWARD * one, OUTWARD * other))


def _hull(one: Box, other: Box) -> Box:
    if one is None or other is None:
        return other if one is None else one
    hull: Floats = OUTWARD * np.maximum(OUTWARD * one, OUTWARD * other)
    return hull


def _reuse(box: Box, earlier: Box) -> Box:
    """`earlier` in place of an equal box, so that `remembering` knows it."""
    if box is earlier or box is None or earlier is None:
        return box
    return earlier if box.tolist() == earlier.tolist() else box


def _same_grid(one: Grid, other: Grid) -> bool:
    return one is other or (
        one.shape == other.shape
        and one.origin.tolist() == other.origin.tolist()
        and one.spacing.tolist() == other.spacing.tolist()
    )
