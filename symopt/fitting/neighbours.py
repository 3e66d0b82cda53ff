"""Starts borrowed from other groups' fits, which spare most groups a search of their own.

A borrowed start may lead to a wrong minimum, which shows as a poorer fit. So its result is taken
only if it explains the data about as well as fits that a search has borne out.
"""

from collections import deque
from statistics import median

import numpy as np

from symopt.fitting.fitter import Task, is_settled
from symopt.fitting.result import Fit
from symopt.fitting.statistics import unexplained
from symopt.model.binding import Array

_LEAST_CHECKS = 8
_MOST_LENDERS = 12
_SLACK = 4.0
_POOREST = 0.3
# Even a trusted start is checked by a search once in so many groups.
_CHECK_EVERY = 100


class Neighbours:
    def __init__(self) -> None:
        self._lenders: list[Array] = []
        # Shares of variation that borrowed fits left unexplained, where a search found no better.
        self._borne_out: deque[float] = deque(maxlen=200)
        self._least_refuted = np.inf
        self._trusted = -np.inf
        self._count = 0

    def fit(self, task: Task) -> Fit:
        self._count += 1
        borrowed, share = self._borrowed(task)
        if borrowed is not None and share <= self._trusted and self._count % _CHECK_EVERY:
            return borrowed
        searched = task.fit()
        if borrowed is not None and not task.is_better(searched, borrowed):
            self._note(share, True)
            return borrowed
        if borrowed is not None:
            self._note(share, False)
        if is_settled(searched):
            self._lenders = [searched.x, *self._lenders[: _MOST_LENDERS - 1]]
        return searched

    def _borrowed(self, task: Task) -> tuple[Fit | None, float]:
        """The first fit good enough to trust, or else the best, with the share that it leaves."""
        best, least = None, np.inf
        if len(task.observed) <= len(task.given):
            return best, least
        for place, start in enumerate(self._lenders if self._trusted > 0 else self._lenders[:2]):
            fit = task.minimise(start) if len(start) == len(task.given) else None
            if fit is not None and fit.status == "interrupted":
                raise KeyboardInterrupt
            if fit is None or not is_settled(fit):
                continue
            fit.start_was_chosen = True
            share = unexplained(task.observed, task.weights, task.squares(fit))
            if share < least:
                best, least = fit, share
            if share <= self._trusted:
                self._lenders.insert(0, self._lenders.pop(place))
                break
        return best, least

    def _note(self, share: float, was_best: bool) -> None:
        if was_best:
            self._borne_out.append(share)
        else:
            self._least_refuted = min(self._least_refuted, share)
        if len(self._borne_out) >= _LEAST_CHECKS:
            usual = max(_SLACK * median(self._borne_out), 1e-20)
            self._trusted = min(usual, self._least_refuted / _SLACK, _POOREST)
