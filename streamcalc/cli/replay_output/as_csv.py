"""CSV, safe to open in a spreadsheet."""

import csv
import re
from typing import TextIO

import msgspec

from streamcalc.cli.options import warn
from streamcalc.cli.replay_output import csv_rows
from streamcalc.cli.replay_output.writer import CAVEAT_COLUMNS, COLUMNS, Writer, has_estimates
from streamcalc.engine import Engine
from streamcalc.files.tables.writing import spreadsheet_safe
from streamcalc.messages import Fixing, Level


class CsvWriter(Writer):
    """Has the caveat columns only on request or with estimates, so that other markets keep their layout."""

    def __init__(self, file: TextIO, full_precision: bool, all_columns: bool) -> None:
        super().__init__(full_precision)
        self._file, self._rows = file, csv.writer(file, lineterminator="\n")
        self._caveats = all_columns
        self._columns: tuple[str, ...] = ()
        self._plain_codes: set[str] = set()
        self._warned = False

    def write(self, messages: list[Level | Fixing], engine: Engine) -> None:
        self._begin(engine)
        messages, done = self.published(messages, engine), 0
        while done < len(messages):
            if levels := csv_rows.plain_run(messages, done, self._plain_codes, self._caveats):
                self._file.write(csv_rows.lines(levels, self._caveats))
                done += len(levels)
            else:
                self._write_one(messages[done])
                done += 1

    def finish(self, engine: Engine) -> None:
        self._begin(engine)

    def _begin(self, engine: Engine) -> None:
        """Not before the first row, as a recording brings its own settings."""
        if not self._columns:
            self._caveats = self._caveats or has_estimates(engine)
            self._columns = COLUMNS + CAVEAT_COLUMNS if self._caveats else COLUMNS
            self._plain_codes = {code for code in engine.indices if re.fullmatch(r"\w[\w.+-]*", code)}
            self._rows.writerow(self._columns)

    def _write_one(self, message: Level | Fixing) -> None:
        record = msgspec.to_builtins(message)
        if "held" in record:
            record["held"] = " ".join(record["held"])
        self._rows.writerow([spreadsheet_safe(record.get(name)) for name in self._columns])
        if not (self._caveats or self._warned) and (lost := [c for c in CAVEAT_COLUMNS if record.get(c)]):
            self._warned = True
            warn(f"a row of {message.index} has `{lost[0]}`, which this CSV lacks: add --all-columns")
