"""The stated limits on what a problem and its files may hold. Each is far above real use."""

from ._errors import LimitError

MAX_JSON_BYTES = 64 * 2**20
MAX_TOML_BYTES = 16 * 2**20  # less, because TOML is many times slower to parse
MAX_DATA_BYTES = 256 * 2**20  # a table or an array file
MAX_VARIABLES = 10_000  # in a .mat file
MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 1_000_000  # in a table
MAX_COLUMNS = 10_000
# In all of a problem's arrays together. A short file can ask for many, by `eye` or by compression.
MAX_NUMBERS = 100_000_000
MAX_NESTING = 50
MAX_EXPRESSION_LENGTH = 10_000
MAX_CONSTANTS = 1_000  # and as many terms
MAX_HORIZON = 100_000
MAX_DIMENSION = 2_000
MAX_GRID_STATES = 8  # for the methods that lay a grid
MAX_LABEL_LENGTH = 1_000
MAX_INPUT_VALUES = 10_000
MAX_TASK_REGIONS = 10
MAX_MODES = 64  # of a task's automaton
MAX_MODES_BEFORE_MERGING = 512
MAX_C_BYTES = 32 * 2**20  # of an exported controller's data, unless the user sets another limit


def check_limit(count: int, limit: int, subject: str, unit: str) -> None:
    """Refuse `subject` if it has more than `limit` of `unit`."""
    if count > limit:
        raise LimitError(f"{subject} has {count:,} {unit}, past the limit of {limit:,}")
