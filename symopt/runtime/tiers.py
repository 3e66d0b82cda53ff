"""When each routine and kernel of a problem leaves the interpreter for native code.

A part goes when the work that it has done, or can be seen to have before it, pays for its
compile. Work and prices are counted, never timed, and the cache has no say. So runs repeat exactly.
"""

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

from symopt.errors import unknown
from symopt.runtime.jit import code_length
from symopt.runtime.work import METER

BACKENDS = ("auto", "numba", "python")

# Prices, in the microseconds of `work`. Each is about a third of what the compile takes, since that
# is done once, and every later run loads its code for next to nothing. A routine serves all
# formulas, so it is cheaper still.
_ROUTINE = 50_000
_LINE_OF_A_ROUTINE = 150
_KERNEL = 60_000
_STARTING_NUMBA = 600_000
# What a usual solver costs with all its kernels.
WHOLE_PRICE = 1_500_000


class Tier:
    """One problem's back end, and the accounts of its parts."""

    def __init__(self, backend: str) -> None:
        if backend not in BACKENDS:
            raise unknown("backend", backend, BACKENDS)
        self.backend = backend
        self.is_native = backend == "numba"  # whether every part goes as soon as it is reached
        self.has_native_kernel = False
        self._foreseen = 0.0
        self._accounts: dict[Hashable, Account] = {}

    def foresee(self, work: float) -> None:
        """Note work that lies ahead for the problem as a whole, as in the rows of a batch."""
        self._foreseen += work
        self.is_native |= self.backend == "auto" and self._foreseen >= WHOLE_PRICE

    @property
    def spare(self) -> float:
        """How much more work may be foreseen before all goes native."""
        return WHOLE_PRICE - self._foreseen if self.backend == "auto" else math.inf

    def account(self, identity: Hashable, function: Callable[..., Any] | None) -> "Account":
        """Of a routine's function, or of a kernel. All parts of one identity share it."""
        return self._accounts.setdefault(identity, Account(self, function))


class Account:
    def __init__(self, tier: Tier, function: Callable[..., Any] | None) -> None:
        self.tier = tier
        self._function = function
        self._is_native = False
        self._work = 0.0  # with that of the parts that it called
        self._callees: frozenset[Account] = frozenset()

    def is_due(self, foreseen: float = 0.0) -> bool:
        """Whether the part's next call should be native."""
        if self._is_native or self.tier.is_native:
            return True
        work = self._work + foreseen
        return work >= _ROUTINE and self.tier.backend == "auto" and work >= self._price()

    def note_native(self) -> None:
        self._is_native = True
        self.tier.has_native_kernel |= self._function is None

    def interpret(self, function: Callable[..., Any], *arguments: Any) -> Any:
        caller, before = METER.account, METER.work
        METER.account, METER.work = self, 0.0
        try:
            return function(*arguments)
        finally:
            self._work += METER.work
            METER.account, METER.work = caller, before + METER.work
            if caller is not None and self not in caller._callees:
                caller._callees |= {self}

    def _price(self) -> float:
        """Native code calls native code only, so a part takes along all that it has called."""
        due, pending = set(), [self]
        while pending:
            account = pending.pop()
            if not account._is_native and account not in due:
                due.add(account)
                pending += account._callees
        needs_numba = not self.tier.has_native_kernel and any(a._function is None for a in due)
        return sum(account._own_price for account in due) + _STARTING_NUMBA * needs_numba

    @cached_property
    def _own_price(self) -> int:
        if self._function is None:
            return _KERNEL
        return _ROUTINE + _LINE_OF_A_ROUTINE * code_length(self._function)
