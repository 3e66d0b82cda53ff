"""Telling the user that a compile is under way, without the runtime knowing of terminals."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Announcer = Callable[[str], AbstractContextManager[object]]

announcer: ContextVar[Announcer] = ContextVar("announcer", default=lambda kind: nullcontext())


@contextmanager
def announcing_compiles(announce: Announcer) -> Iterator[None]:
    """Within this block, each real compile runs inside `announce(kind)`."""
    token = announcer.set(announce)
    try:
        yield
    finally:
        announcer.reset(token)
