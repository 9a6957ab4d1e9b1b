"""The stated limits on what a file may hold. Each is far above real use."""

from .._errors import LimitError

MAX_PROBLEM_BYTES = 64 * 2**20
# For a table or an array file, both on disk and unpacked.
MAX_DATA_BYTES = 512 * 2**20
MAX_NESTING = 50
MAX_EXPRESSION_LENGTH = 10_000
MAX_LABEL_LENGTH = 200


def check_limit(count: int, limit: int, subject: str, unit: str) -> None:
    """Refuse `subject` if it has more than `limit` of `unit`."""
    if count > limit:
        raise LimitError(f"{subject} has {count:,} {unit}, past the limit of {limit:,}")
