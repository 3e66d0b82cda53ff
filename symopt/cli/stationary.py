"""symopt stationary."""

from typing import Any

import click

from symopt.cli import common


@click.command("stationary", cls=common.FormulaCommand, short_help="List all stationary points.")
@common.problem_options
@click.option("--max-boxes", metavar="N", help="Limit on the boxes examined.")
@click.option("--max-time", type=float, metavar="S", help="Limit on seconds of searching.")
@common.json_option
def command(max_boxes: Any, max_time: float | None, as_json: bool, **given: Any) -> None:
    """Find, prove and classify every point within the bounds where FORMULA's gradient is 0.

    With equality constraints they are the points of the Lagrangian. The exit status is 1 if a part
    of the box that was searched is left undecided.

    \b
    Examples:
      symopt stationary "x**3 - 3*x + y**2" --bounds x=-5:5 --bounds y=-5:5
      symopt stationary "x*y subject to x**2 + y**2 = 2"
    """
    from symopt.present.stationary import as_text
    from symopt.present.strict_json import to_json
    from symopt.present.terminal import coloured

    found = common.build_problem(**given).stationary_points(max_boxes, max_time)
    click.echo(to_json(found.to_dict()) if as_json else as_text(found, coloured))
    click.get_current_context().exit(int(bool(found.undecided)))
