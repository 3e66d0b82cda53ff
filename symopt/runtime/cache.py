"""The disk cache of code and derivations. It is disposable: a fault only costs a rebuild."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

MAX_BYTES = 128 * 2**20
MAX_FILES = 4096

_OWN_FILE = re.compile(r"(solver|kernel|derived)-[0-9a-f]{32}\.(bin|lock|\w+\.part)")
_CHECKSUM_BYTES = 32
# Longer than any compile; past it the holder is presumed stuck and the work is done twice.
_LOCK_SECONDS = 300


def folder() -> Path:
    chosen = os.environ.get("SYMOPT_CACHE_DIR")
    if chosen:
        return Path(chosen).expanduser() / "code"
    from platformdirs import user_cache_dir

    return Path(user_cache_dir("symopt", appauthor=False)) / "code"


def fetch(key: str, build: Callable[[], bytes], locks: bool = True) -> bytes:
    """What is stored under `key`; failing that, what `build` makes, stored for next time.

    With `locks`, other processes wait for that and do not build it too.
    """
    path = folder() / f"{key}.bin"
    if not _is_private(path.parent):
        return build()
    content = _read(path)
    if content is None:
        with _locked(path.with_suffix(".lock")) if locks else nullcontext():
            content = _read(path)
            if content is None:
                content = build()
                with suppress(OSError):
                    _write(path, content)
                    _evict()
    return content


def entries() -> dict[str, os.stat_result]:
    """The cache's own files, by name. Anything else in its folder is never touched."""
    found = {}
    with suppress(OSError), os.scandir(folder()) as listing:
        for entry in listing:
            if _OWN_FILE.fullmatch(entry.name):
                with suppress(OSError):
                    found[entry.name] = entry.stat()
    return found


def clear() -> None:
    for name in entries():
        (folder() / name).unlink(missing_ok=True)


def _is_private(directory: Path) -> bool:
    """Its files are run, so a folder that another user can write to is not used."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = directory.stat()
    except OSError:
        return False
    return _is_mine_alone(status)


def _is_mine_alone(status: os.stat_result) -> bool:
    return os.name != "posix" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            # Asked of the open file, since a folder above may have been swapped since its check.
            stored = file.read() if _is_mine_alone(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != _checksum(path, content):
        return None
    with suppress(OSError):
        path.touch()
    return content


def _write(path: Path, content: bytes) -> None:
    import tempfile

    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=f"{path.stem}.", suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(_checksum(path, content) + content)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)


def _evict() -> None:
    """Drop the least recently used files until the cache fits its limits."""
    files = sorted(entries().items(), key=lambda item: item[1].st_mtime)
    excess = sum(status.st_size for _, status in files) - MAX_BYTES
    for removed, (name, status) in enumerate(files):
        if excess <= 0 and len(files) - removed <= MAX_FILES:
            break
        (folder() / name).unlink(missing_ok=True)
        excess -= status.st_size


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Spare other processes the same compile. Writes are atomic, so they need no lock."""
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path, timeout=_LOCK_SECONDS, mode=0o600))
        yield
    with suppress(OSError):
        path.unlink()
