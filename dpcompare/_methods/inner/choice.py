"""Which designs a problem gets, and the choice among them.

Over a long horizon, feedback is tuned along rays: once for all of them, and once for each. The
design by linear programs serves the other problems, and competes where tuning keeps little.
Nothing here bears on the guarantee, and no effort depends on the clock.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._errors import NumericalError
from ..convex.margins import RISK_RESERVE
from ..convex.trajectory import Trajectory
from .blend import FeedbackBlend
from .certificate import Certificate, OneFeedback
from .design import design
from .feedback import Feedback
from .last_step import overreach_for, slight_effects, with_last_input_clipped
from .rays import Rays
from .risk import Tail, pattern
from .risk_allocation import RiskAllocation
from .search import WIDEST
from .tuning import by_boole, tune

# Over fewer steps, tuning has little to gain.
SHORTEST_HORIZON = 6
# The rays to tune along: so many for each state beyond the first, squared, and at most so many in
# all. Their tables have at most so many entries. With fewer rays than the last there is no tuning.
RAYS_PER_STATE, MOST_RAYS, MOST_ENTRIES, FEWEST_RAYS = 32, 144, 400_000, 16
# The further rays for each state along which the sets are compared.
JUDGING_RAYS = 4
# Rounds of tuning. More gain nothing.
SHARED_ROUNDS, BLEND_ROUNDS = 30, 48
# One feedback takes its patterns from at most this many rays. More only slow its programs.
MOST_PATTERNS = 48
# Boole's sum counts the true risk about this many times over.
OVERCOUNT = 1.5
# A tuned set that keeps less than this share of the noise-free set may be far from the best.
POOR = 0.5
# About this share of the work goes to each tuned design.
TUNING_SHARE = 0.3


def best_certificate(
    trajectory: Trajectory, progress: Callable[[float], None]
) -> Certificate | None:
    """The certificate with the largest set. None if no feedback keeps the noise in hand."""
    noise_free, count, found = FeedbackBlend.noise_free(trajectory), _ray_count(trajectory), None
    judging_count = JUDGING_RAYS * trajectory.states
    with suppress(NumericalError):
        found = Rays.through(noise_free, count + judging_count) if count else None
    if found is None:
        return design(trajectory, progress)
    # The judges are rays that tuning has not seen, if there are enough.
    judges = np.linspace(0, len(found.rays) - 1, judging_count).astype(int)
    judging = tuning = found
    if len(found.rays) > 2 * judging_count:
        judging = found._replace(rays=found.rays[judges])
        tuning = found._replace(rays=np.delete(found.rays, judges, axis=0))
    sizes: dict[Certificate | None, float] = {None: 0.0}
    # The gains that stand for a blend may let uncertain values do more harm than it does.
    designs = [_one_feedback] if trajectory.loop.is_pushed else [_one_feedback, _blend]
    for done, tuned_design in enumerate(designs, 1):
        if certificate := tuned_design(trajectory, tuning):
            sizes[certificate] = judging.size(certificate)
        progress(done * TUNING_SHARE)
    if max(sizes.values()) <= POOR * judging.size(noise_free):
        rest = 1 - 2 * TUNING_SHARE
        try:
            certificate = design(trajectory, lambda share: progress(1 - rest * (1 - share)))
        except NumericalError:
            if not any(sizes.values()):
                raise
            certificate = None  # The tuned set stands on its own proof.
        if certificate:
            # It comes first, so that it stands where the judges see nothing of any set.
            sizes = {certificate: judging.size(certificate)} | sizes
    return max(sizes, key=sizes.__getitem__)


def _ray_count(trajectory: Trajectory) -> int:
    """How many rays a problem is tuned along; 0 for no tuning."""
    affordable = MOST_ENTRIES // (len(trajectory.limit) + trajectory.horizon * trajectory.width**2)
    loop = trajectory.loop
    useful = trajectory.inputs.rank and (
        trajectory.problem.beta < 1 if loop.is_noisy else loop.is_pushed
    )
    large = trajectory.width > WIDEST or affordable < FEWEST_RAYS
    if trajectory.horizon < SHORTEST_HORIZON or large or not useful:
        return 0
    return min(max(RAYS_PER_STATE * (trajectory.states - 1) ** 2, 2), MOST_RAYS, affordable)


def _one_feedback(trajectory: Trajectory, rays: Rays) -> Certificate | None:
    beta = trajectory.problem.beta
    tuned = tune(trajectory, rays, SHARED_ROUNDS, by_boole(OVERCOUNT * (1 - beta)), shared=True)
    with np.errstate(all="ignore"):
        feedback = Feedback.of(trajectory, tuned.gains[0])
    if feedback is None or not len(feedback.noisy):
        return OneFeedback(feedback) if feedback and feedback.offsets.any() else None
    tail = Tail.of(beta, len(feedback.noisy))
    lists = tuned.clearances[tuned.sound][:MOST_PATTERNS, feedback.noisy]
    patterns = [pattern(each, feedback.neighbours, tail) for each in lists]
    return OneFeedback(feedback, np.reshape(patterns, lists.shape))


def _blend(trajectory: Trajectory, rays: Rays) -> Certificate | None:
    overreach, slight = overreach_for(trajectory), slight_effects(trajectory)
    trajectory = with_last_input_clipped(trajectory, overreach, slight)
    risk = (1 - trajectory.problem.beta) * (1 - RISK_RESERVE)
    allocation = RiskAllocation(risk, len(trajectory.limit), len(rays.rays))
    tuned = tune(trajectory, rays, BLEND_ROUNDS, allocation.improve, shared=False)
    return FeedbackBlend.of(trajectory, overreach, tuned, allocation, slight)
