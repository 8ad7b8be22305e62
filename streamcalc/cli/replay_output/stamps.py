"""A level's instant and sequence number, as JSON and CSV spell them. They are here to be compiled."""

from typing import Final

import msgspec

_ENCODE: Final = msgspec.json.Encoder().encode


def json_stamp(ts: object, seq: int) -> str:
    return f',"ts":{_ENCODE(ts).decode()},"seq":{seq}'


def csv_stamp(ts: object, seq: int) -> str:
    return f",{_ENCODE(ts).decode()[1:-1]},{seq}"
