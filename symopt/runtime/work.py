"""A count of what the interpreter has done, in about microseconds.

It is counted and not timed, so that what is decided by it is decided alike in every run.
"""

import threading
from typing import Any

# Each stands for the operations around it too. They were fitted to the problem sets' times.
FIELD_READ = 5.0
LOOP_TURN = 10.0
NUMPY_CALL = 8.0
NUMPY_ELEMENT = 0.002


class _Meter(threading.local):
    work = 0.0
    # The account of the part that this thread is interpreting.
    account: Any = None


METER = _Meter()


def counted_range(*ends: int) -> range:
    turns = range(*ends)
    METER.work += LOOP_TURN * len(turns)
    return turns
