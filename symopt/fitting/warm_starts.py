"""Starts borrowed from other groups' fits, which spare most groups a search of their own.

A borrowed start may lead to a wrong minimum, which shows as a poorer fit with a pattern in its
residuals. So its result is taken only if it looks like those that a search has borne out.
"""

from collections import deque
from statistics import median

import numpy as np

from symopt.fitting.fitter import Task, is_settled
from symopt.fitting.outcome import FitOutcome
from symopt.model.binding import Array

# So many searches must confirm a borrowed start before any is trusted: enough for a median.
_LEAST_CHECKS = 8
# Even a trusted start is checked by a search once in so many groups.
_CHECK_EVERY = 200
_MOST_STARTS = 12
# A trusted fit leaves unexplained at most this multiple of the usual share of the variation,
# which allows for noise that differs by group, and never more than _POOREST.
_SLACK, _POOREST = 4.0, 0.3
# Below this share the residuals are round-off, in which a pattern means nothing.
_EXACT = 1e-20
# In standard deviations of the correlation of neighbouring residuals.
_MOST_PATTERN = 2.0


class WarmStarts:
    def __init__(self) -> None:
        self._starts: list[Array] = []
        self._confirmed: deque[tuple[float, float]] = deque(maxlen=200)  # shares and patterns
        self._least_refuted = np.inf
        self._trusted_share = -np.inf
        self._trusted_pattern = _MOST_PATTERN
        self._plain_forms: set[bytes] = set()
        self._count = 0

    def fit(self, task: Task) -> FitOutcome:
        self._count += 1
        borrowed, share, is_trusted = self._borrowed(task)
        if borrowed and is_trusted and self._count % _CHECK_EVERY:
            return self._in_plain_form(task, borrowed)
        searched = task.fit()
        if searched.status == "interrupted":
            return searched
        if borrowed:
            is_refuted = task.is_better(searched, borrowed)
            self._learn(share, _pattern(borrowed, share), is_refuted)
            if not is_refuted:
                return searched if searched.success else self._in_plain_form(task, borrowed)
        if is_settled(searched):
            self._starts = [searched.x, *self._starts[: _MOST_STARTS - 1]]
        return searched

    def _borrowed(self, task: Task) -> tuple[FitOutcome | None, float, bool]:
        """The first fit that can be trusted, or else the best; the share it leaves; and which."""
        best, least = None, np.inf
        if task.rows <= len(task.given):
            return best, least, False
        for place, start in enumerate(self._starts):
            fit = task.minimise(start) if len(start) == len(task.given) else None
            if fit and fit.status == "interrupted":
                raise KeyboardInterrupt
            if fit and is_settled(fit):
                share = task.unexplained(fit.fun if fit.loss == "squares" else fit.rss)
                if self._is_trusted(fit, share):
                    self._starts.insert(0, self._starts.pop(place))
                    return fit, share, True
                if share < least:
                    best, least = fit, share
        return best, least, False

    def _in_plain_form(self, task: Task, fit: FitOutcome) -> FitOutcome:
        """So that a column of the table means one thing: two peaks may have changed places."""
        x = fit.x
        form = np.concatenate([np.argsort(x), x < 0, np.abs(x) > np.pi]).tobytes()
        plain = fit if form in self._plain_forms else task.in_plain_form(fit)
        if plain is fit:
            self._plain_forms.add(form)
        plain.start_was_chosen = True
        return plain

    def _is_trusted(self, fit: FitOutcome, share: float) -> bool:
        return share <= self._trusted_share and _pattern(fit, share) <= self._trusted_pattern

    def _learn(self, share: float, pattern: float, is_refuted: bool) -> None:
        if not is_refuted:
            self._confirmed.append((share, pattern))
        elif pattern <= self._trusted_pattern:
            self._least_refuted = min(self._least_refuted, share)
        if len(self._confirmed) >= _LEAST_CHECKS:
            usual_share, usual_pattern = map(median, zip(*self._confirmed, strict=True))
            limits = max(_SLACK * usual_share, _EXACT), self._least_refuted / _SLACK, _POOREST
            self._trusted_share = min(limits)
            self._trusted_pattern = _MOST_PATTERN + max(usual_pattern, 0.0)


def _pattern(fit: FitOutcome, share: float) -> float:
    """How alike neighbouring residuals are along the first column: about ±1 for pure noise."""
    if share <= _EXACT:
        return 0.0
    residuals = fit.statistics.weighted
    for column in fit.predictors.values():
        if column.ndim == 1:
            residuals = residuals[np.argsort(column, kind="stable")]
            break
    unit = residuals / (np.abs(residuals).max() or 1.0)
    return float(unit[1:] @ unit[:-1] / max(unit @ unit, 1.0) * len(unit) ** 0.5)
