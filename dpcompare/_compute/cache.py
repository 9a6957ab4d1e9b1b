"""Machine code on disk, for the kernels and the searches alike.

A file is named by a digest of all that its code depends on, and begins with a digest of the code.
So a file is either right or is passed over, and processes can share a folder with no lock. What
cannot be read or written is compiled again.
"""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm
from numba import config
from numba.core.codegen import get_host_cpu_features
from numba.misc.appdirs import AppDirs

# Of each suffix. Past this many, the oldest give way.
KEPT_FILES = 500
_DIGEST_BYTES = 32


@cache
def processor() -> tuple[str, str]:
    """The name and the features of the processor that Numba compiles for."""
    name, features = config.CPU_NAME, config.CPU_FEATURES
    return (
        llvm.get_host_cpu_name() if name is None else name,
        get_host_cpu_features() if features is None else features,
    )


def path_for(source: object, suffix: str) -> Path:
    """The file for the code that is compiled from `source`, for this processor and system."""
    key = repr((llvm.llvm_version_info, llvm.get_process_triple(), processor(), source))
    folder = config.CACHE_DIR or AppDirs("numba", appauthor=False).user_cache_dir
    return Path(folder, "dpcompare", hashlib.sha256(key.encode()).hexdigest()[:32] + suffix)


def fetch(path: Path) -> bytes | None:
    """The code in a file, unless it is missing or damaged."""
    with suppress(OSError):
        data = path.read_bytes()
        if hashlib.sha256(data[_DIGEST_BYTES:]).digest() == data[:_DIGEST_BYTES]:
            return data[_DIGEST_BYTES:]
    return None


def store(path: Path, code: bytes) -> None:
    """Keep the code, if there is anywhere to write it."""
    # The draft has the suffix too, so that one which a killed process leaves is cleared in time.
    draft = path.with_stem(os.urandom(8).hex())
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        for old in sorted(path.parent.glob(f"*{path.suffix}"), key=os.path.getmtime)[:-KEPT_FILES]:
            old.unlink()
