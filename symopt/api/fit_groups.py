"""What `symopt.fit` gives back for groups of rows."""

from symopt.fitting.groups import GroupsRecord
from symopt.present.encoding import printable

_MOST_SHOWN = 40


class Fits(GroupsRecord):
    """A `Fit` for each group, in the order of the table. A group that has none is in `failures`."""

    def __init__(self, record: GroupsRecord) -> None:
        vars(self).update(vars(record))

    def __repr__(self) -> str:
        from symopt.present.fit_summary import groups_summary

        return printable(groups_summary(self, _MOST_SHOWN))
