"""Where a reader's errors and warnings go."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamcalc.errors import InputError
from streamcalc.text import printable

Warn = Callable[[str], None]
MAX_ERRORS = 1000  # in one file; past that it is the wrong file, not bad rows


class Problems:
    """Raises the first error, or with `collect` keeps them all and lets the reading go on."""

    def __init__(
        self,
        warn: Warn,
        *,
        collect: bool = False,
        refused: list[str] | None = None,
        doubt: Warn | None = None,
    ) -> None:
        self.errors: list[str] = []
        self._warn, self._collect, self._refused = warn, collect, refused
        self._doubt = doubt
        self._before_file = 0

    def warn(self, message: str) -> None:
        self._warn(printable(message))

    def doubt(self, message: str) -> None:
        """A warning that the result may be wrong, where others only say what was skipped."""
        (self._doubt or self._warn)(printable(message))

    def refuse(self, message: str) -> None:
        """An error in a value that was read well. With `refused`, it goes there and the market is kept."""
        if self._refused is None:
            self._before_file = len(self.errors)  # these belong to no one file
            self.error(message)
        else:
            self._refused.append(printable(message))

    def error(self, message: str) -> None:
        message = printable(message)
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
            error.args = (printable(str(error)),)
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
