"""The limits that Linux control groups put on this process, as in a container or a batch job."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The controller's folder, the limit, the use and the reclaimable file cache. Version 2 of control
# groups has a limit past which it kills and one past which it stalls, and version 1 the first.
MEMORY_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("", "memory.high", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
# The controller's folder, and the files that give the quota and then its period.
CPU_FILES = (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]))


def memory_rooms() -> Iterator[int]:
    """The bytes left under each limit on memory."""
    for controller, limit, used, cache in MEMORY_FILES:
        for folder in _folders(controller):
            with suppress(OSError, ValueError):  # no such group, or "max" for no limit
                room = int((folder / limit).read_text()) - int((folder / used).read_text())
                words = (folder / "memory.stat").read_text().split()
                yield room + int(words[words.index(cache) + 1])


def core_quotas() -> Iterator[int]:
    """The cores that each quota on processor time is worth, rounded up."""
    for controller, names in CPU_FILES:
        for folder in _folders(controller):
            with suppress(OSError, ValueError):
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:  # Version 1 has -1 for no limit.
                    yield math.ceil(quota / period)


def _folders(controller: str) -> set[Path]:
    """The folders of the groups that hold this process, and of all the groups above them."""
    try:
        groups = {Path(line.split(":", 2)[2]) for line in MEMBERSHIP.read_text().splitlines()}
    except (OSError, IndexError):
        return set()
    every = {each for own in groups for each in (own, *own.parents)}
    return {ROOT / controller / str(group).lstrip("/") for group in every}
