"""Ticks from a pipe that stays open, read as its lines arrive.

Each lot of lines is read as a small tick file under the same header, so a pipe takes every spelling that
a file does. A bad line is reported and passed over: it must not end a live feed.
"""

import codecs
import re
from pathlib import Path
from zoneinfo import ZoneInfo

from streamcalc.errors import InputError
from streamcalc.events import Event
from streamcalc.files.tables.problems import Warn
from streamcalc.files.tables.settings import FileSettings
from streamcalc.files.ticks.jsonlines import is_journal
from streamcalc.files.ticks.recording import Opening, read_recording

NAME = "standard input"
MAX_LINE = 1 << 20
_PACKED = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf", b"PAR1", codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_REMARKS = b"#", b"//", b"```"
_MAX_SAID = 1000


def is_whole_file(start: bytes) -> bool:
    """Whether it has no lines that can be read alone: a workbook, gzip, UTF-16 or an exported journal."""
    return start.startswith(_PACKED) or b"\0" in start or is_journal(start[:1000].decode(errors="replace"))


class TickPipe:
    """JSON Lines, or a table whose first line is its header. `scratch` is a file that it may overwrite."""

    def __init__(self, scratch: Path, zone: ZoneInfo, settings: FileSettings, warn: Warn) -> None:
        self.bad_lines = 0
        self._scratch, self._zone, self._settings, self._warn = scratch, zone, settings, warn
        self._header: list[bytes] | None = None  # empty for JSON
        self._unfinished = b""
        self._count = 0
        self._said: set[str] = set()

    def read(self, data: bytes) -> list[Event]:
        """The events of the lines that `data` finishes. Empty data is the end of the pipe."""
        *lines, self._unfinished = re.split(rb"\r\n?|\n", self._unfinished + (data or b"\n"))
        numbered = [
            (number, line)
            for number, line in enumerate(lines, self._count + 1)
            if (text := line.removeprefix(codecs.BOM_UTF8).strip()) and not text.startswith(_REMARKS)
        ]
        self._count += len(lines)
        if len(self._unfinished) > MAX_LINE:
            raise InputError(f"{NAME}, line {self._count + 1}: the line is over the length limit of 1 MB")
        if numbered and self._header is None:
            self._header = []
            if not re.search(rb"[{]|^\s*\[", numbered[0][1]):
                self._as_file(numbered[:1])  # a header that does not do ends the feed at once
                self._header = [numbered.pop(0)[1]]
        return self._good(numbered) if numbered else []

    def _good(self, lines: list[tuple[int, bytes]]) -> list[Event]:
        try:
            return self._as_file(lines)
        except InputError as error:
            if len(lines) > 1:
                return self._good(lines[: len(lines) // 2]) + self._good(lines[len(lines) // 2 :])
            self.bad_lines += 1
            self._warn(str(error))
            return []

    def _as_file(self, lines: list[tuple[int, bytes]]) -> list[Event]:
        header = self._header or []
        self._scratch.write_bytes(b"\n".join([*header, *(line for _, line in lines), b""]))
        numbers = [1] * len(header) + [number for number, _ in lines]
        warnings: list[str] = []
        try:
            items = list(
                read_recording([self._scratch], self._zone, warnings.append, settings=self._settings)
            )
        except InputError as error:
            raise InputError(self._in_our_terms(str(error), numbers)) from None
        for warning in warnings:
            text = self._in_our_terms(warning, numbers)
            if text not in self._said and len(self._said) < _MAX_SAID:
                self._said.add(text)
                self._warn(text)
        return [item for item in items if not isinstance(item, Opening)]

    def _in_our_terms(self, message: str, numbers: list[int]) -> str:
        """With the pipe's name and line numbers in place of the scratch file's."""
        message = message.replace(str(self._scratch), NAME)
        return re.sub(r"\bline (\d+)", lambda m: f"line {numbers[min(int(m[1]), len(numbers)) - 1]}", message)
