"""Objects with work space of their own, kept between calls and lent to one thread at a time."""

from collections.abc import Hashable
from typing import Generic, TypeVar

Kept = TypeVar("Kept")

# With more data than this, setting up costs little beside the work, and keeping costs memory.
MOST_KEPT_NUMBERS = 100_000


class Pool(Generic[Kept]):
    def __init__(self, most_keys: int = 64) -> None:
        self.most_keys = most_keys
        self.shelves: dict[Hashable, list[Kept]] = {}

    def shelf(self, key: Hashable) -> list[Kept]:
        """The idle objects for a key. Take one with `borrow`, and append it when done."""
        shelf = self.shelves.get(key)
        return self.place(key, []) if shelf is None else shelf

    def place(self, key: Hashable, shelf: list[Kept]) -> list[Kept]:
        # A new dictionary each time, since other threads may be reading the old one.
        self.shelves = dict([*list(self.shelves.items())[1 - self.most_keys :], (key, shelf)])
        return shelf


def borrow(shelf: list[Kept]) -> Kept | None:
    """Taking it off the list, in one step, is what keeps other threads from using it."""
    try:
        return shelf.pop()
    except IndexError:
        return None
