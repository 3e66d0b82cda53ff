import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_is_heard():
    """A background job starts with SIGINT ignored, and would hand that on to every subprocess."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
