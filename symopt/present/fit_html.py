"""Fits as HTML."""

from typing import TYPE_CHECKING

from symopt.present import fit_summary as said
from symopt.present.notebook import block, formula, heading, sentences, table

if TYPE_CHECKING:
    from symopt.fitting.groups import GroupsRecord
    from symopt.fitting.outcome import FitOutcome

_MOST_REMARKS = 60


def fit_html(fit: "FitOutcome") -> str:
    header, derived = said.parameter_header(fit), said.derived_rows(fit)
    constraints = said.constraints_of(fit)
    misread = [f"Warning: {warning}" for warning in fit.naming_warnings]
    return block(
        heading(fit.status, "good" if fit.success else "bad"),
        formula(fit.model),
        table(("parameter", *header), said.parameter_rows(fit)),
        table(("derived", *header), derived) if derived else "",
        table(constraints[0], constraints[1:]) if constraints else "",
        sentences([*misread, *said.figures(fit), *said.closing_lines(fit)]),
    )


def groups_html(fits: "GroupsRecord") -> str:
    header, *rows = said.group_rows(fits)
    verdict, *notes = said.groups_verdict(fits).splitlines()
    return block(
        heading(verdict, "good" if fits.success else "bad"),
        formula(next(iter(fits.values())).model),
        table(header, rows),
        sentences([*notes, *said.group_remarks(fits)[:_MOST_REMARKS]]),
    )
