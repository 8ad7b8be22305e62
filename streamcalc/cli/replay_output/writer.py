"""What the formats have in common, and the plainest of them."""

from typing import BinaryIO

import msgspec

from streamcalc.engine import Engine
from streamcalc.messages import Fixing, Level

# Of CSV and Parquet. Programs read these by position, so a new column goes at the very end.
COLUMNS = (
    *("type", "index", "date", "kind", "revision", "ts", "seq", "status"),
    *("total_return", "bond_portion", "ex_coupon_portion", "clean_price", "all_in_price"),
    *("coupon_yield", "average_yield", "equivalent_yield", "modified_duration", "convexity"),
    *("excess_return", "fresh"),
)
CAVEAT_COLUMNS = ("estimated", "problem", "held")


class Writer:
    """Takes levels and fixings at full precision, with the engine that gave them."""

    def __init__(self, full_precision: bool) -> None:
        self.full_precision = full_precision

    def write(self, messages: list[Level | Fixing], engine: Engine) -> None:
        raise NotImplementedError

    def finish(self, engine: Engine) -> None:
        """Called last, even if the replay ends in an error."""

    def published(self, messages: list[Level | Fixing], engine: Engine) -> list[Level | Fixing]:
        return messages if self.full_precision else engine.rounding.each(messages)


class JsonWriter(Writer):
    """JSON Lines, with the messages as they travel over MQTT."""

    def __init__(self, file: BinaryIO, full_precision: bool) -> None:
        super().__init__(full_precision)
        self._file, self._encode = file, msgspec.json.Encoder().encode_lines

    def write(self, messages: list[Level | Fixing], engine: Engine) -> None:
        self._file.write(self._encode(self.published(messages, engine)))


def has_estimates(engine: Engine) -> bool:
    return engine.market.settings.unquoted == "curve"
