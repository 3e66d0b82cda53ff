"""The command line. It holds no mathematics, and imports none until a command runs."""

import gc
import os
import sys
from importlib import import_module

import click

from symopt import __version__
from symopt.cli.common import BAD_INPUT, INTERRUPTED
from symopt.errors import SymoptError, suggestion
from symopt.present.encoding import TO_ASCII

# Each is a module of this package with a `command`.
_COMMANDS = (
    "solve",
    "analyze",
    "stationary",
    "compare",
    "fit",
    "predict",
    "sweep",
    "code",
    "cache",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            hint = suggestion(cmd_name, _COMMANDS) or ' To minimise it: symopt solve "FORMULA".'
            raise click.UsageError(f"No such command {cmd_name!r}.{hint}", ctx)
        command: click.Command = import_module(f"symopt.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except SymoptError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(BAD_INPUT)
        except MemoryError:
            click.echo("Error: The problem does not fit in memory. Use smaller sizes.", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["--help", "-h"]})
@click.version_option(__version__, prog_name="symopt")
def symopt() -> None:
    """From a formula to its minimum.

    \b
    Example:
      symopt solve "x**4 - x**2" --method newton

    Exit status: 0 success, 1 ran without success, 2 bad input, 130 interrupted.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=TO_ASCII)
    # Importing sympy makes many objects and no garbage; collecting less often saves a fifth of it.
    gc.set_threshold(1_000_000)
    # BLAS is little used here, and starting its threads would cost every command some 30 ms.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        # On Windows, click would take a*x for a pattern of file names.
        symopt(prog_name="symopt", windows_expand_args=False)
    finally:
        gc.freeze()
