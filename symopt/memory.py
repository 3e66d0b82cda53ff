"""Refusing work that cannot fit in memory, before it is begun."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from symopt.errors import SymoptError

_ASSUMED_BYTES = 16 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def machine_bytes() -> int:
    """The machine's memory, or the container's or the process's limit where that is lower."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_BYTES)


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    # The rest of the process, and of the machine, needs room too.
    if n_bytes > 2**24 and n_bytes > 0.75 * machine_bytes():
        raise SymoptError(
            f"{what[0].upper()}{what[1:]} would need {n_bytes / 1e9:,.1f} GB of memory, and this "
            f"machine has {machine_bytes() / 1e9:,.1f} GB. {advice}"
        )
