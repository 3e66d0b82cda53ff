"""The disk cache of code and derivations. It is disposable: a fault only costs a rebuild."""

import gc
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
_LOCK_SECONDS = 120
# A full cache frees this much at once, so that it is not listed again at the next write.
_SHARE_FREED = 0.1

# By folder, the bytes and files that may still be written.
_room: dict[Path, tuple[int, int]] = {}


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
        return _uncollected(build)
    content = _read(path)
    if content is None:
        with _locked(path.with_suffix(".lock")) if locks else nullcontext():
            content = _read(path)
            if content is None:
                content = _uncollected(build)
                with suppress(OSError):
                    _write(path, content)
                    _make_room(path.parent, len(content))
    return content


def _uncollected(build: Callable[[], bytes]) -> bytes:
    """Importing sympy or numba makes many objects and no garbage. Collecting adds a quarter."""
    if not gc.isenabled():
        return build()
    gc.disable()
    try:
        return build()
    finally:
        gc.enable()


def is_usable() -> bool:
    return _is_private(folder()) and os.access(folder(), os.W_OK)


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


def _make_room(directory: Path, written: int) -> None:
    """Drop the least recently used files until the cache fits its limits.

    Listing the folder costs more than a write, so it is done only when the room last seen is gone.
    """
    spare_bytes, spare_files = _room.get(directory, (0, 0))
    spare_bytes, spare_files = spare_bytes - written - _CHECKSUM_BYTES, spare_files - 1
    if min(spare_bytes, spare_files) < 0:
        files = sorted(entries().items(), key=lambda item: item[1].st_mtime)
        spare_bytes = MAX_BYTES - sum(status.st_size for _, status in files)
        spare_files = MAX_FILES - len(files)
        is_full = min(spare_bytes, spare_files) < 0
        for name, status in files if is_full else ():
            if min(spare_bytes / MAX_BYTES, spare_files / MAX_FILES) >= _SHARE_FREED:
                break
            (directory / name).unlink(missing_ok=True)
            spare_bytes, spare_files = spare_bytes + status.st_size, spare_files + 1
    _room[directory] = spare_bytes, spare_files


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
