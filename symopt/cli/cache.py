"""symopt cache."""

import click

from symopt.errors import SymoptError


@click.group("cache", short_help="Show or clear the cache of compiled code.")
def command() -> None:
    """The cache of compiled solvers and kernels. SYMOPT_CACHE_DIR moves it.

    \b
    Examples:
      symopt cache info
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
    click.echo(f"holds: {kinds.count('solver')} solver parts and {kinds.count('kernel')} kernels")
    click.echo(f"size: {size / 2**20:.1f} MiB of at most {cache.MAX_BYTES // 2**20} MiB")


@command.command()
def clear() -> None:
    """Delete the compiled code. It is made again when it is needed."""
    from symopt.runtime import cache

    try:
        cache.clear()
    except OSError as error:
        raise SymoptError(f"Cannot clear {cache.folder()}: {error.strerror}.") from None
    click.echo(f"Cleared {cache.folder()}.")
