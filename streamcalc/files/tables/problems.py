"""Where a reader's errors and warnings go."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamcalc.errors import InputError

Warn = Callable[[str], None]
MAX_ERRORS = 1000  # in one file; past that it is the wrong file, not bad rows


class Problems:
    """Raises the first error, or with `collect` keeps them all and lets the reading go on."""

    def __init__(self, warn: Warn, *, collect: bool = False) -> None:
        self.warn = warn
        self.errors: list[str] = []
        self._collect = collect
        self._before_file = 0

    def error(self, message: str) -> None:
        if not self._collect:
            raise InputError(message)
        self.errors.append(message)
        if len(self.errors) - self._before_file == MAX_ERRORS:
            raise InputError(f"{message.partition(', line ')[0]}: stopped after {MAX_ERRORS} errors")

    @contextmanager
    def one_file(self) -> Iterator[None]:
        """An error that ends the reading of one file need not end that of the others."""
        self._before_file = len(self.errors)
        try:
            yield
        except InputError as error:
            if not self._collect:
                raise
            self.errors.append(str(error))


class Skipped:
    """One file's skipped rows, counted by reason, so that each reason takes one warning."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, reason: str, example: str, count: int = 1) -> None:
        self._counts[reason] += count
        if len(self._examples[reason]) <= 5:
            self._examples[reason][example] = None

    def report(self, file: object, warn: Warn) -> None:
        for reason, count in self._counts.items():
            examples = list(self._examples[reason])
            shown = ", ".join(examples[:5]) + (", ..." if examples[5:] else "")
            warn(f"{file}: skipped {count} row{'s' * (count != 1)} {reason} ({shown})")


def quoted(text: str) -> str:
    """A user's text for a message: short, and with no control codes."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
