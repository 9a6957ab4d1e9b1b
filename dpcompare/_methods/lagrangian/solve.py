"""Algorithm 1 of Gleason, Vinod and Oishi: an inner set by a recursion on polytopes.

Let `E` hold the noise with probability `β^(1/N)`, so that all `N` draws lie in it with probability
`β`. Then `D[N]` is the set from which a controller succeeds whenever they do:

    D[0] = T,    D[k] = K ∩ A⁻¹((D[k−1] ⊖ E) ⊕ (−B U))
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from numpy.typing import ArrayLike

from ..._arrays import Floats, as_count, as_points
from ..._errors import LimitError, NotApplicableError, ProblemError
from ..._geometry.elimination import Care, add_image
from ..._geometry.polytope import Polytope
from ..._model.disturbance import Disturbance, disturbance_set, sampling_margin
from ..._model.dynamics import LinearSystem
from ..._model.noise import Samples
from ..._model.problem import Problem, require_problem
from .steering import Steering

MAX_FACETS = 20_000
# From this share of extra width on, an empty result's note mentions the length of the log.
NOTABLE_MARGIN = 0.05


@dataclass(frozen=True, eq=False)
class LagrangianSolution:
    """An inner set, and the controller that succeeds from it with probability at least β.

    `sets[k]` is `D[k]`, the states that are good with `k` steps to go. `note` says what a reader
    of the result should know, such as why it is empty, and is `""` if there is nothing to say.
    """

    problem: Problem = field(repr=False)
    sets: Sequence[Polytope] = field(repr=False)
    note: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "sets", tuple(self.sets))
        if len(self.sets) != self.problem.horizon + 1:
            raise ProblemError(
                f"sets has {len(self.sets)} entries, but must have {self.problem.horizon + 1}: "
                "the target, and one for each step"
            )

    @property
    def region(self) -> Polytope:
        """`D[N]`. Every state in it is in the true set; many outside it may be too."""
        return self.sets[-1]

    def policy(self, points: ArrayLike, step: int) -> Floats:
        """An allowed input for one state `(n,)`, or for each of a batch `(m, n)`, at `step`.

        It steers as deep into the next eroded set as it can. From outside the sets, where there is
        no guarantee, it comes as close to that set as it can.
        """
        states, single = as_points(points, self.problem.dimension)
        step = self.problem.check_step(step)
        goal = self.sets[min(self.problem.horizon - step - 1, self._last_goal)]
        steering = Steering(_linear(self.problem, step), self.problem.inputs, goal, self._noise)
        inputs = steering.choose(states)
        return inputs[0] if single else inputs

    @cached_property
    def _last_goal(self) -> int:
        """The last set that is not empty, at which the controller aims in place of later ones."""
        return bisect_left(self.sets, True, lo=1, key=lambda each: each.is_empty) - 1

    @cached_property
    def _noise(self) -> Disturbance | None:
        found, noise = _disturbance(self.problem), self.problem.noise
        if found is None and not isinstance(noise, Samples):
            # There is no set to erode by, but any other still gives the noise's centre and shape.
            return disturbance_set(noise, 0.5)
        return found


def solve_lagrangian(
    problem: Problem,
    *,
    max_facets: int = MAX_FACETS,
    progress: Callable[[float], None] | None = None,
) -> LagrangianSolution:
    """An inner set of the states that succeed with probability at least β, by Algorithm 1.

    It takes linear dynamics, no obstacles and any noise. An empty set is an answer, and the
    solution's `note` says why. The sets can grow fast with dimension and horizon: past
    `max_facets` rows, or twenty times as many corners, this raises `LimitError`.
    """
    max_facets = as_count(max_facets, "max_facets")
    _check_applies(problem)
    disturbance = _disturbance(problem)
    sets = _recurse(problem, disturbance, Care(max_facets), progress)
    if len(sets) > 1 and (len(sets) <= problem.horizon or sets[-1].is_empty):
        # Where sets only touch, the margin against rounding is all that parts them.
        sets = _recurse(problem, disturbance, Care(max_facets, margin=False), None)
    notes = [_why_empty(problem, sets, disturbance), *_caveats(problem)]
    sets += [Polytope.empty(problem.dimension)] * (problem.horizon + 1 - len(sets))
    if progress:
        progress(1.0)
    return LagrangianSolution(problem, sets, " ".join(filter(None, notes)))


def _recurse(
    problem: Problem,
    disturbance: Disturbance | None,
    care: Care,
    progress: Callable[[float], None] | None,
) -> list[Polytope]:
    """`D[0]` to `D[N]`, or as many of them as come before an erosion leaves nothing."""
    sets = [problem.target]
    while disturbance is not None and len(sets) <= problem.horizon:
        if progress:
            progress((len(sets) - 1) / problem.horizon)
        eroded = sets[-1].erode(disturbance)
        if eroded.is_empty:
            break
        sets.append(_step_back(eroded, problem, problem.horizon - len(sets), care))
    return sets


def _step_back(eroded: Polytope, problem: Problem, step: int, care: Care) -> Polytope:
    """The safe states at `step` from which some input, without noise, lands in `eroded`."""
    system = _linear(problem, step)
    try:
        landing = add_image(eroded, -system.B, problem.inputs, care)
    except LimitError as error:
        raise LimitError(
            f"Algorithm 1 passed its size limit, max_facets={care.max_facets:,}, at step "
            f"{problem.horizon - step} of {problem.horizon}: {error}. Raise max_facets, shorten "
            "the horizon, or use the inner method, which lists no corners"
        ) from None
    return problem.safe_at(step).intersect(landing.preimage(system.A))


def _per_step(problem: Problem) -> float:
    return float(problem.beta ** (1 / problem.horizon))


def _disturbance(problem: Problem) -> Disturbance | None:
    return disturbance_set(problem.noise, _per_step(problem))


def _linear(problem: Problem, step: int) -> LinearSystem:
    system = problem.system_at(step)
    if not isinstance(system, LinearSystem):
        raise NotApplicableError(
            "Algorithm 1 needs linear dynamics, but system is nonlinear; use the dp method, or "
            "minmax for the same robust set on a grid"
        )
    return system


def _check_applies(problem: Problem) -> None:
    require_problem(problem)
    for step in range(problem.horizon):
        _linear(problem, step)
    if problem.avoid:
        raise NotApplicableError(
            "Algorithm 1 needs a convex safe set, but avoid lists obstacles; use the dp method, or "
            "minmax for the same robust set on a grid"
        )


def _why_empty(problem: Problem, sets: list[Polytope], disturbance: Disturbance | None) -> str:
    """Why the recursion, which got as far as `sets`, ends in an empty set; `""` if it does not."""
    done, horizon = len(sets) - 1, problem.horizon
    if problem.target.is_empty:
        return "The set is empty, because the target is."
    if disturbance is None:
        reason = "the noise is unbounded, so no bounded set holds it"
        if isinstance(problem.noise, Samples):
            reason = "no finite log shows that a set holds the noise"
        return f"The set is empty: with beta = {problem.beta:g}, {reason} with probability 1."
    if sets[-1].is_empty:
        lost, reason = done, "no safe state has an input that lands far enough inside the next set"
    elif done < horizon:
        what = f"the set of step {done}" if done else "the target"
        lost, reason = done + 1, f"{what} is too small for the noise"
    else:
        return ""
    return (
        f"The set vanished at step {lost} of {horizon}, counting back from the target "
        f"(time step {horizon - lost}): {reason}.{_short_log(problem)}"
    )


def _short_log(problem: Problem) -> str:
    """A further sentence, where a longer log would give a clearly smaller disturbance set."""
    noise = problem.noise
    if isinstance(noise, Samples) and sampling_margin(noise, _per_step(problem)) > NOTABLE_MARGIN:
        return (
            " The log is short, so the disturbance set is larger than the draws themselves need: "
            "more samples would shrink it."
        )
    return ""


def _caveats(problem: Problem) -> list[str]:
    caveats = []
    if isinstance(problem.noise, Samples):
        caveats.append(
            f"The guarantee holds with confidence {problem.noise.confidence:g} over the "
            f"{len(problem.noise.draws):,} samples, if they are independent draws of the noise."
        )
    if problem.objective == "first_hit":
        caveats.append("This is the terminal-time set, which is also an inner set for first hit.")
    return caveats
