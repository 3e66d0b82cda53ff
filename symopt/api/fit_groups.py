"""What `symopt.fit` gives back for groups of rows."""

from typing import Any

from symopt.fitting.groups import GroupsRecord
from symopt.present.encoding import printable

_MOST_SHOWN = 40


class Fits(GroupsRecord):
    """A `Fit` for each group, in the order of the table. A group that has none is in `failures`."""

    def __init__(self, record: GroupsRecord) -> None:
        vars(self).update(vars(record))

    def save(self, path: Any) -> None:
        """Write a JSON file, with the fitted rows in it, that `symopt.load` reads."""
        from symopt.fitting.saving import save

        save(self, path)

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure with a panel for each group, saved if a path is given."""
        from symopt.present.plots import plot_groups

        return plot_groups(self, path)

    def _repr_html_(self) -> str:
        from symopt.present.fit_html import groups_html

        return groups_html(self)

    def __repr__(self) -> str:
        from symopt.present.fit_summary import groups_summary

        return printable(groups_summary(self, _MOST_SHOWN))
