"""The errors that dpcompare raises on purpose."""


class ProblemError(ValueError):
    """Bad input. The message names the field, what was found and what would do."""


class NotApplicableError(ProblemError):
    """A sound problem that this method cannot take. The message names a method that can."""


class LimitError(RuntimeError):
    """A job past a stated limit on memory, size or time."""


class NumericalError(ArithmeticError):
    """A computation that could not be trusted. It never stands for an empty set."""
