"""What sympy and the calculus derive, kept on disk so that a repeated run need not import sympy."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

from symopt.runtime import cache as disk

Made = TypeVar("Made")

_PACKAGE = Path(__file__).parents[1]
# An edit in any of these may change what is derived.
_DERIVERS = ("model", "calculus", "codegen")


def derived(key: object, derive: Callable[[], Made]) -> Made:
    """`derive()`, or what it gave in an earlier run. The key's repr must tell all that it reads."""
    made: list[Made] = []

    def build() -> bytes:
        made.append(derive())
        return pickle.dumps(made[0], pickle.HIGHEST_PROTOCOL)

    name = digest(source_digest(*_DERIVERS), version_of("sympy", "release.py"), key)
    # The cache hands out only what this user wrote, whole, so it is as safe as the code there.
    stored = disk.fetch(f"derived-{name}", build, locks=False)
    return made[0] if made else pickle.loads(stored)


def digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


@cache
def source_digest(*folders: str) -> str:
    """Of the Python version, and of these folders of the package."""
    if len(folders) != 1:
        return digest(*map(source_digest, folders))
    hashed = hashlib.sha256(sys.version.encode())
    for path in sorted((_PACKAGE / folders[0]).rglob("*.py")):
        hashed.update(path.read_bytes())
    return hashed.hexdigest()


@cache
def version_of(package: str, file: str) -> str:
    """A digest of the file that holds a package's version, which is read without importing it."""
    spec = find_spec(package)
    path = Path(spec.origin).with_name(file) if spec and spec.origin else None
    return digest(path.read_bytes()) if path and path.exists() else ""
