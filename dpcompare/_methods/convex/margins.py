"""Tolerances of the inner and outer sets. Lengths are in the scaled units of `Trajectory`."""

# HiGHS may break a row, or stop short of the optimum, by this much.
SOLVER_ERROR = 1e-9
# Extreme points keep this far inside every constraint, so that they pass our own check.
MARGIN = 1e-7
# A planned input that is out of its set by less than this share is pulled in before the check.
STRAY = 1e-5
# Room that shows a set to be solid, with no need to look for more.
AMPLE = 1e-2
# The share of its terms that rounding may leave in a sum. The check of a plan forgives this much,
# so that a flat set has points at all.
ARITHMETIC_ERROR = 1e-13
# The share of its terms by which rounding may move a step of a plan. The check charges a
# constraint for the sum over the steps, where that is more than the length that is negligible.
STEP_ERROR, NEGLIGIBLE = 1e-15, 1e-10
# A set that is thinner than this is flat.
FLAT = 1e-8
# A halfspace that rules points out is moved outward by this share of the terms that make it up.
OUTWARD = 1e-9
# An outline stops where no facet can move out by this share of the set's radius.
OUTLINE = 1e-4
# The share of the risk 1 − β that is set aside for rounding in sums of Gaussian tails.
RISK_RESERVE = 1e-9
# The share of the risk that pays for all the constraints that are too far away to matter.
FAR_RISK = 1e-3
# A number that grows past this is held there, so that nothing overflows.
VAST = 1e100
