"""What a method that refuses a problem can advise in its place."""

# The features that the DP refuses. The set methods may not import it to ask.
PAST_THE_DP = frozenset({"controller", "sensors"})


def general_method(features: frozenset[str]) -> str:
    """The method that gives an estimate for a problem with these features, to follow "use"."""
    if not features & PAST_THE_DP:
        return "the dp method"
    name = "monte_carlo" if features & {"law", "controller"} else "estimator"
    return f"the method {name}" + " with a finite horizon" * ("for_ever" in features)
