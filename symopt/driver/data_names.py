"""The names of a formula for which a table may hold the values."""

from collections.abc import Collection, Container

from symopt.language.functions import CONSTANTS
from symopt.language.syntax import Formula


def data_names(formula: Formula, columns: Container[str], declared: Collection[str]) -> set[str]:
    """Those that are columns, and those that are free to stand for one with a unit, as `t (s)`.

    `declared` names have been given a meaning by other means, such as a bound.
    """
    taken = {*declared, *CONSTANTS, *formula.own_names()}
    return {name for name in formula.names() if name in columns or name not in taken}
