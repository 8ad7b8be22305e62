"""A JSON file that is indented, or is one long array, given as if it had one tick on each line."""

import json
import re
from collections.abc import Iterator

from streamcalc.errors import InputError
from streamcalc.files.tables.source import MAX_LINE, Source

_BETWEEN = re.compile(r"[\s,\[\]]*")


def is_folded(start: str) -> bool:
    """Whether its first line opens an array or an object that goes on past it."""
    first = start.lstrip().partition("\n")[0].rstrip()
    return first == "{" or (first.startswith("[") and not first.endswith("]"))


class Unfolded(Source):
    """The same file, read in bounded memory. Its messages count items, since its own lines say little."""

    unit = "item"

    def __init__(self, source: Source) -> None:
        self.__dict__.update(source.__dict__)
        self._folded = source

    def blocks(self) -> Iterator[str]:
        decode, rest, done, depth = json.JSONDecoder().raw_decode, "", 0, 0
        for text in self._folded.texts():
            rest, items, end = rest + text, [], 0
            while gap := _BETWEEN.match(rest, end):
                depth, start = depth + gap[0].count("[") - gap[0].count("]"), gap.end()
                try:
                    end = decode(rest, start)[1]
                except (ValueError, RecursionError):  # it goes on in the next piece, or is at fault
                    rest = rest[start:]
                    break
                items.append(rest[start:end].replace("\n", " ") + "\n")
            done += len(items)
            if items:
                yield "".join(items)
            if len(rest) > MAX_LINE:
                break
        if rest or depth:
            raise InputError(f"{self.name}, item {done + 1}: the JSON is malformed there, or is cut short")
