"""Refusing work that cannot fit in memory, before it is begun."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from symopt.errors import SymoptError

_ASSUMED_BYTES = 16 * 2**30
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@cache
def machine_bytes() -> int:
    """The machine's memory, or the container's or the process's limit where that is lower."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(_physical_bytes())
    for path in _limit_files():
        with suppress(ValueError, OSError):
            limits.append(int(path.read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_BYTES)


def _physical_bytes() -> int:
    if sys.platform == "win32":
        import ctypes

        # MEMORYSTATUSEX, as eight words: its own size comes first, and then the total.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else 0
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _limit_files() -> Iterator[Path]:
    """Of the process's control group and of each above it, in both versions of cgroups."""
    groups = {"/"}
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.add(group)
    for group in groups:
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            yield _GROUPS / folder / "memory.max"
            yield _GROUPS / "memory" / folder / "memory.limit_in_bytes"


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    # The rest of the process, and of the machine, needs room too.
    if n_bytes > 2**24 and n_bytes > 0.75 * machine_bytes():
        raise SymoptError(
            f"{what[0].upper()}{what[1:]} would need {n_bytes / 1e9:,.1f} GB of memory, and this "
            f"machine has {machine_bytes() / 1e9:,.1f} GB. {advice}"
        )
