"""Algorithm 1 of Gleason, Vinod and Oishi: an inner set by a recursion on polytopes.

Let `E` hold the noise with probability `β^(1/N)`, so that all `N` draws lie in it with probability
`β`. Then `D[N]` is the set from which a controller succeeds whenever they do:

    D[0] = T,    D[k] = K ∩ A⁻¹((D[k−1] ⊖ E) ⊕ (−B U − offset))

Uncertain values widen `E` by all that they can add to a step.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats, as_count
from ..._errors import LimitError
from ..._geometry.elimination import SumSettings, add_image
from ..._geometry.polytope import Polytope
from ..._geometry.tolerances import cancel
from ..._messages import beta_text
from ..._model.noise import Disturbance
from ..._model.problem import Problem
from ..convex.linear_problem import affine_at, pushes_at
from ..convex.refusal import require_taken, way_out
from ..lifted import lifting
from ..notes import Note
from . import TAKES
from .solution import LagrangianSolution, Pushes, share_per_step

MAX_FACETS = 20_000
# The sets grow unforeseeably, so an automatic run limits their facets: this work for each.
FACET_WORK, FEWEST_FACETS = 6e6, 500
TERMINAL_SET = Note(
    "terminal_set", "This is the terminal-time set, which is also an inner set for first hit."
)


def plan(problem: Problem, work: float, asked: Floats) -> dict[str, int]:
    """The options that keep an automatic run to `work`."""
    return {"max_facets": int(min(max(work / FACET_WORK, FEWEST_FACETS), MAX_FACETS))}


@lifting(convex=True, require=lambda problem: require_taken(problem, TAKES, "Algorithm 1"))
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
    disturbance = problem.noise.holding(share_per_step(problem))
    sets = _recurse(problem, disturbance, SumSettings(max_facets), progress)
    if len(sets) > 1 and (len(sets) <= problem.horizon or sets[-1].is_empty):
        # Where sets only touch, the margin against rounding is all that parts them.
        sets = _recurse(problem, disturbance, SumSettings(max_facets, margin=False), None)
    notes = [*_why_empty(problem, sets, disturbance), *_caveats(problem)]
    sets += [Polytope.empty(problem.dimension)] * (problem.horizon + 1 - len(sets))
    if progress:
        progress(1.0)
    return LagrangianSolution(problem, sets, tuple(notes))


def _recurse(
    problem: Problem,
    disturbance: Disturbance | None,
    settings: SumSettings,
    progress: Callable[[float], None] | None,
) -> list[Polytope]:
    """`D[0]` to `D[N]`, or as many of them as come before an erosion leaves nothing."""
    sets = [problem.target_set.polytope or problem.target]
    while disturbance is not None and len(sets) <= problem.horizon:
        if progress:
            progress((len(sets) - 1) / problem.horizon)
        step, eroded = problem.horizon - len(sets), sets[-1].erode(disturbance)
        if problem.hidden.uncertain:
            eroded = eroded.erode(Pushes(pushes_at(problem, step)))
        if eroded.is_empty:
            break
        sets.append(_step_back(eroded, problem, step, settings))
    return sets


def _step_back(eroded: Polytope, problem: Problem, step: int, settings: SumSettings) -> Polytope:
    """The safe states at `step` from which some input, without noise, lands in `eroded`."""
    A, B, offset = affine_at(problem, step)
    # No sum goes into the next value of such a state, so it can rest on a face with no margin.
    carried = (np.count_nonzero(A, axis=1) <= 1) & ~B.any(axis=1)
    carried &= ~pushes_at(problem, step).any(axis=1)
    inputs = problem.input_set.polytope
    if inputs is None:  # No input is one input, 0, that moves nothing.
        B, inputs = np.zeros((len(A), 1)), Polytope.box([0], [0])
    try:
        landing = add_image(eroded, -B, inputs, settings._replace(exact_axes=carried))
    except LimitError as error:
        raise LimitError(
            f"Algorithm 1 passed its size limit, max_facets={settings.max_facets:,}, at step "
            f"{problem.horizon - step} of {problem.horizon}: {error}. Raise max_facets, shorten "
            f"the horizon, or {way_out(problem, algorithm_1=False)}"
        ) from None
    if offset.any():
        shift = landing.A @ offset
        landing = Polytope(landing.A, cancel(landing.b - shift, np.abs(shift)))
    return problem.safe_at(step).intersect(landing.preimage(A))


def _why_empty(
    problem: Problem, sets: list[Polytope], disturbance: Disturbance | None
) -> list[Note]:
    """Why the recursion, which got as far as `sets`, ends in an empty set, if it does."""
    done, horizon, noise = len(sets) - 1, problem.horizon, problem.noise
    if sets[0].is_empty:
        return [Note("empty", "The set is empty, because the target is.")]
    if disturbance is None:
        beta = beta_text(problem.beta)
        wording = f"The set is empty: with beta = {beta}, {{reason}} with probability 1."
        return [Note("empty", wording, beta=problem.beta, reason=noise.why_no_set)]
    if sets[-1].is_empty:
        lost, reason = done, "no safe state has an input that lands far enough inside the next set"
    elif done < horizon:
        what = f"the set of step {done}" if done else "the target"
        foes = "the noise" + " and the uncertain values" * bool(problem.hidden.uncertain)
        lost, reason = done + 1, f"{what} is too small for {foes}"
    else:
        return []
    wording = (
        "The set vanished at step {back} of {horizon}, counting back from the target "
        "(time step {step}): {reason}."
    )
    notes = [Note("empty", wording, back=lost, horizon=horizon, step=horizon - lost, reason=reason)]
    advice = noise.holding_advice(share_per_step(problem))
    return [*notes, Note("noise_advice", advice)] if advice else notes


def _caveats(problem: Problem) -> list[Note]:
    notes = []
    if caveat := problem.noise.guarantee_caveat:
        notes.append(Note("confidence", "{text}", text=caveat, confidence=problem.noise.confidence))
    return [*notes, TERMINAL_SET] if "first_hit" in problem.features else notes
