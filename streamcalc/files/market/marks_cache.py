"""What each file in `marks` gave when it was last read, kept in memory and in the user's cache folder.

It only saves time: a cache that is missing, damaged or cannot be written changes no result.
"""

import hashlib
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from streamcalc.files.market.marks import MarksFile

_READERS = "files/*/*.py", "pricing/names.py", "*.py"  # the last has the limits, and how marks are packed
_WORTH_STORING = 10  # files
_CLOCK_STEP = 0.02  # seconds; a file can change twice within one step and keep its stamp
Entries = dict[str, MarksFile]  # by the file's name, size and stamps
_in_memory: dict[str, Entries] = {}  # of the latest folder, by the digest of all else that a reading rests on


class _Stored(msgspec.Struct):
    """The cache file of one folder. The digest covers its format's version."""

    digest: str
    checksum: str
    entries: bytes


class MarksCache:
    """One reading of one folder. `inputs` is all that a result depends on, beside the file itself."""

    def __init__(self, folder: Path, inputs: object) -> None:
        self._path = _cache_folder() / f"marks-{_digest(os.fsencode(folder.resolve()))}"
        # Another release may read a file in another way, so the readers' own source is an input.
        package = Path(__file__).parents[2]
        readers = [path.read_bytes() for pattern in _READERS for path in sorted(package.glob(pattern))]
        self._digest = _digest(msgspec.msgpack.encode([str(self._path), inputs, readers]))
        self._known = _in_memory.get(self._digest) or self._load()
        self._used: Entries = {}

    def get(self, read: Callable[[Path], MarksFile], path: Path) -> MarksFile:
        try:
            stat = path.stat()
        except OSError:
            return read(path)
        key = ascii((str(path), stat.st_size, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns))
        if (file := self._known.get(key)) is None:
            if 0 <= (age := time.time() - stat.st_ctime) < _CLOCK_STEP:
                time.sleep(_CLOCK_STEP - age)
            file = read(path)
        if not file.errors:
            self._used[key] = file
        return file

    def save(self) -> None:
        _in_memory.clear()
        _in_memory[self._digest] = self._used
        if len(self._used) >= _WORTH_STORING and self._used.keys() != self._known.keys():
            with suppress(OSError, UnicodeError):
                entries = msgspec.msgpack.encode(self._used)
                self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=self._path.parent) as scratch:
                    new = Path(scratch, "new")
                    new.write_bytes(msgspec.msgpack.encode(_Stored(self._digest, _digest(entries), entries)))
                    new.replace(self._path)

    def _load(self) -> Entries:
        with suppress(OSError, msgspec.DecodeError):
            stored = msgspec.msgpack.decode(self._path.read_bytes(), type=_Stored)
            if (stored.digest, stored.checksum) == (self._digest, _digest(stored.entries)):
                return msgspec.msgpack.decode(stored.entries, type=Entries)
        return {}


def _cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "streamcalc")


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()
