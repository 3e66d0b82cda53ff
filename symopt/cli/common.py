"""What the commands share: formulas that may begin with a minus sign, and common options."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from symopt.cli.file_options import file_options
from symopt.solvers.registry import METHODS

if TYPE_CHECKING:
    from symopt.api.problem import Problem

BAD_INPUT, INTERRUPTED = 2, 130

Decorator = Callable[[Any], Any]

_QUOTING_ADVICE = (
    "Put the formula in quotes, join numbers with commas (--x0 1,2), and repeat an option for "
    "each of its values."
)
_LONG_OPTION = re.compile(r"--[A-Za-z][\w-]*(=.*)?|--|-", re.DOTALL)


class FormulaCommand(click.Command):
    """A command whose arguments may look like options, as -x/e^x does."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = {
            name: p for p in self.get_params(ctx) if isinstance(p, click.Option) for name in p.opts
        }
        for k, word in enumerate(args):
            before = options.get(args[k - 1]) if k else None
            is_value = before is not None and not before.is_flag
            if word.startswith("-") and not (
                is_value or word in options or _LONG_OPTION.fullmatch(word)
            ):
                args[k] = f" {word}"
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            if "extra argument" not in error.message:
                raise
            raise click.UsageError(f"{error.message}. {_QUOTING_ADVICE}", ctx) from None


def combined(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def many(*names: str, metavar: str, help: str) -> Decorator:
    return click.option(*names, multiple=True, metavar=metavar, help=help)


x0_option = many("--x0", metavar="START", help="x=-1.2,y=1, or -1.2,1, or one number for all.")
bounds_option = many("--bounds", metavar="NAME=LO:HI", help="As x=0:1, or y=0: for one side.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")

# The arguments of `build_problem`.
problem_options = combined(
    click.argument("formula"),
    many(
        "--subject-to", "-c", "constraints", metavar="TEXT", help='A constraint, as "x + y <= 1".'
    ),
    bounds_option,
    many("--data", metavar="[NAME=]FILE", help="A table's columns, or one array by name."),
    file_options,
    many("--set", "values", metavar="NAME=VALUE", help="A value for a name, as lam=0.1."),
    many("--shape", metavar="NAME=N", help="An array variable's shape, as x=1000 or U=20x30."),
    click.option("--maximize", is_flag=True, help="Seek a maximum instead."),
    click.option("--backend", default="auto", metavar="B", help="auto, numba or python."),
)

# Read by `solve_settings`.
stopping_options = combined(
    click.option("--stop", metavar="C", help="gradient, step, value, wolfe or gill-murray."),
    click.option("--tol", type=float, metavar="T", help="The stopping test's tolerance."),
    many("--option", metavar="NAME=VALUE", help="An option of the method, as c1=1e-4."),
    click.option("--max-iter", metavar="N", help="Limit on iterations."),
    click.option("--max-evals", metavar="N", help="Limit on evaluations."),
    click.option("--max-time", type=float, metavar="S", help="Limit on seconds of solving."),
)
method_options = combined(
    click.option(
        "--method",
        default="auto",
        metavar="M",
        help=f"One of {', '.join(METHODS)}. The default is auto.",
    ),
    click.option(
        "--step",
        "--line-search",
        "step",
        metavar="S",
        help="A number, a formula in k, or armijo, wolfe, strong-wolfe, goldstein, exact, "
        "decrease, lipschitz, adaptive, barzilai-borwein; for subgradient polyak, level, "
        "level-safe, level-capped, halving.",
    ),
    stopping_options,
)


def solve_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Take the options of `method_options` out of `given`, as arguments for `solve`."""
    from symopt.cli.values import read_options

    names = ("method", "step", "stop", "tol", "max_iter", "max_evals", "max_time")
    settings = {name: given.pop(name) for name in names if name in given}
    return settings | {"options": read_options(given.pop("option"))}


def build_problem(
    formula: str,
    bounds: tuple[str, ...],
    data: tuple[str, ...],
    values: tuple[str, ...],
    shape: tuple[str, ...],
    maximize: bool,
    backend: str,
    x0: Any = None,
    constraints: tuple[str, ...] = (),
) -> "Problem":
    from symopt.api.problem import Problem
    from symopt.cli import values as read
    from symopt.driver.compiled import Compiled
    from symopt.driver.definition import define

    text, dataset = read.read_formula(formula), read.read_data(data, values)
    shapes, limits = read.read_shapes(shape), read.read_bounds(bounds)
    texts = list(map(read.read_formula, constraints))
    definition = define(text, dataset, shapes, limits, maximize, backend, texts)
    read.check_all_used([*data, *values], definition)
    return Problem(Compiled(definition, x0))


def check_plot(path: str | None) -> None:
    if path is not None:
        from symopt.present.plots import require_plotting

        require_plotting(path)


def exit_status(status: str) -> int:
    return {"converged": 0, "interrupted": INTERRUPTED}.get(status, 1)
