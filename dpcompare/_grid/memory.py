"""Refusing a grid that does not fit, before any of it is allocated."""

import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._errors import LimitError

# Asking the system takes longer than a small solve, and any machine that runs Numba has this much.
ALWAYS_FITS = 32 * 2**20
# Kept back for the compiler, thread stacks and the report.
RESERVE = 256 * 2**20
# The limit, the use and the reclaimable file cache, in versions 2 and 1 of Linux control groups.
CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def available_bytes() -> int:
    """What this process can still allocate, under the machine, its container and `ulimit -v`."""
    import psutil

    rooms = [psutil.virtual_memory().available, *container_rooms()]
    if sys.platform != "win32":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            rooms.append(limit - psutil.Process().memory_info().vms)
    return max(ALWAYS_FITS, int(min(rooms)) - RESERVE)


def container_rooms(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> Iterator[int]:
    """The room left in each control group that holds this process and has a limit."""
    try:
        groups = {Path(line.split(":", 2)[2]) for line in membership.read_text().splitlines()}
    except (OSError, IndexError):
        return
    for group in {each for own in groups for each in (own, *own.parents)}:
        for controller, limit, used, cache in CGROUP_FILES:
            folder = root / controller / str(group).lstrip("/")
            try:
                room = int((folder / limit).read_text()) - int((folder / used).read_text())
                words = (folder / "memory.stat").read_text().split()
                yield room + int(words[words.index(cache) + 1])
            except (OSError, ValueError):
                continue  # no such group, or "max" for no limit


def fits(needed: float) -> bool:
    """Whether this many more bytes can be allocated."""
    return needed <= ALWAYS_FITS or needed <= available_bytes()


def require_memory(needed: float, counts: Sequence[int], advice: str = "") -> None:
    """Raise `LimitError` unless `needed` bytes, for a grid of `counts` points per axis, fit."""
    if fits(needed):
        return
    available = available_bytes()
    # A little under the exact ratio, because borders weigh more on a smaller grid.
    log_nodes = sum(map(math.log, counts)) + math.log(0.9 * available) - math.log(needed)
    largest = int(math.exp(log_nodes / len(counts)))
    room = f"the largest grid that fits is {largest}" if largest >= 2 else "no grid fits"
    size = f"{counts[0]} on {len(counts)} axes" if len(set(counts)) == 1 else str(list(counts))
    raise LimitError(
        f"grid {size} needs about {_size_text(needed)} of memory, but {_size_text(available)} "
        f"is available; {room}{advice}"
    )


def _size_text(size: float) -> str:
    gigabytes = min(size, 1e300) / 1e9
    return f"{gigabytes:,.0f} GB" if 100 <= gigabytes < 1e9 else f"{gigabytes:.3g} GB"
