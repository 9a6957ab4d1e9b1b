"""Refusing a grid that does not fit, before any of it is allocated."""

import math
import sys
from collections.abc import Callable, Sequence

from .._errors import LimitError
from .container import memory_rooms

# Asking the system takes longer than a small solve, and any machine that runs Numba has this much.
ALWAYS_FITS = 32 * 2**20
# Kept back for the compiler, thread stacks and the report.
RESERVE = 256 * 2**20
# A smaller grid is sought that needs this share of what is free, which may have changed by then.
HEADROOM = 0.9


def available_bytes() -> int:
    """What this process can still allocate, under the machine, its container and `ulimit -v`."""
    import psutil

    rooms = [psutil.virtual_memory().available, *memory_rooms()]
    if sys.platform != "win32":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            rooms.append(limit - psutil.Process().memory_info().vms)
    return max(ALWAYS_FITS, int(min(rooms)) - RESERVE)


def fits(needed: float) -> bool:
    """Whether this many more bytes can be allocated."""
    return needed <= ALWAYS_FITS or needed <= available_bytes()


def require_memory(
    needs: float | Callable[[tuple[int, ...]], float], counts: Sequence[int], advice: str = ""
) -> None:
    """Raise `LimitError` unless a grid of `counts` points per axis fits.

    `needs` gives the bytes for any counts, so that the smaller grid which the error names is known
    to fit. It may be the bytes for `counts` alone if they are in proportion to the nodes.
    """
    needed = needs(tuple(counts)) if callable(needs) else needs
    if fits(needed):
        return
    available, axes = available_bytes(), len(counts)
    log_nodes, log_needed = sum(map(math.log, counts)), math.log(needed)
    largest = max(counts)
    while largest >= 2 and log_needed > math.log(available):
        log_allowed = log_nodes + math.log(HEADROOM * available) - log_needed
        largest = min(int(math.exp(log_allowed / axes)), largest - 1)
        if largest < 2 or not callable(needs):
            break
        # Borders weigh more on a smaller grid, so it may need more than its share.
        log_nodes, log_needed = axes * math.log(largest), math.log(needs((largest,) * axes))
    room = f"the largest grid that fits is {largest}" if largest >= 2 else "no grid fits"
    size = f"{counts[0]} on {axes} axes" if len(set(counts)) == 1 else str(list(counts))
    raise LimitError(
        f"grid {size} needs about {_size_text(needed)} of memory, but {_size_text(available)} "
        f"is available; {room}{advice}"
    )


def _size_text(size: float) -> str:
    gigabytes = min(size, 1e300) / 1e9
    return f"{gigabytes:,.0f} GB" if 100 <= gigabytes < 1e9 else f"{gigabytes:.3g} GB"
