"""symopt cache."""

import click

from symopt.errors import SymoptError


@click.group("cache", short_help="Show, fill or clear the cache of compiled code.")
def command() -> None:
    """The cache of compiled solvers and kernels. SYMOPT_CACHE_DIR moves it.

    \b
    Examples:
      symopt cache info
      symopt cache warm
      symopt cache clear
    """


@command.command()
def info() -> None:
    """Show where the cache is and what it holds."""
    from symopt.runtime import cache

    entries = cache.entries()
    kinds = [name.split("-")[0] for name in entries if name.endswith(".bin")]
    size = sum(status.st_size for status in entries.values())
    click.echo(f"folder: {cache.folder()}")
    solvers, kernels, derived = map(kinds.count, ("solver", "kernel", "derived"))
    click.echo(f"holds: {solvers} solver parts, {kernels} kernels and {derived} derivations")
    click.echo(f"size: {size / 2**20:.1f} MiB of at most {cache.MAX_BYTES // 2**20} MiB")


@command.command()
def warm() -> None:
    """Compile every solver now, so that a run has only its own formula to compile.

    The code suits this kind of processor only; on another it is compiled again.
    """
    from symopt.driver import warming
    from symopt.driver.progress import row_display
    from symopt.runtime import cache

    if not cache.is_usable():
        raise SymoptError(
            f"Cannot keep code in {cache.folder()}: it must be a folder that you, and no other "
            "user, can write to. Name another in SYMOPT_CACHE_DIR."
        )
    with row_display(True, "parts") as show:
        count = warming.warm(show)
    click.echo(f"{count} solver parts are ready in {cache.folder()}.")


@command.command()
def clear() -> None:
    """Delete the compiled code. It is made again when it is needed."""
    from symopt.runtime import cache

    try:
        cache.clear()
    except OSError as error:
        raise SymoptError(f"Cannot clear {cache.folder()}: {error.strerror}.") from None
    click.echo(f"Cleared {cache.folder()}.")
