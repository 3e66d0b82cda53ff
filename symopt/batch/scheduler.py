"""Connecting to a Dask scheduler by its address."""

import asyncio
import logging
from typing import Any

from symopt.errors import SymoptError

_CONNECT_SECONDS = 3


def connect(address: str) -> Any:
    """A client, to be closed after use."""
    try:
        from distributed import Client, Security, rpc
    except ImportError:
        raise SymoptError(
            "A scheduler needs Dask: from symopt's folder, pip install '.[cluster]'."
        ) from None
    # Dask would log, with tracebacks, the very failures that are reported here in one line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if not address.strip():
        raise SymoptError("The scheduler's address is empty. Give one as tcp://HOST:PORT.")

    async def greet() -> None:
        # A client would wait for ever at a port that accepts connections and says nothing.
        security = Security().get_connection_args("client")
        async with rpc(address, timeout=_CONNECT_SECONDS, connection_args=security) as scheduler:
            await scheduler.identity()

    try:
        asyncio.run(asyncio.wait_for(greet(), _CONNECT_SECONDS))
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = "nothing answers there" if isinstance(error, OSError) else str(error).rstrip(".")
        raise SymoptError(
            f"Cannot reach a Dask scheduler at {address}: {cause}. Check that one is running, "
            "and give its address as tcp://HOST:PORT."
        ) from None
