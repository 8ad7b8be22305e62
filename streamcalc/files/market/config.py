"""market.toml."""

import datetime as dt
import math
import os
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from streamcalc.errors import InputError
from streamcalc.files.market import schemas
from streamcalc.files.tables.cells import code_fault
from streamcalc.files.tables.problems import Problems, Warn
from streamcalc.files.tables.settings import FileSettings, parse_settings, refusal
from streamcalc.files.tables.source import MB, Source
from streamcalc.files.tables.spelling import parse_day
from streamcalc.market import IndexSettings, Settings

NAME = "market.toml"
VERSION = 1  # of the folder as a whole
ALIASES = {
    "ALBI": "ALBI20", "GOVI": "ALBI20G", "OTHI": "ALBI20O",
    "CILI": "CILI15", "IGOV": "CILI15G", "ISOE": "CILI15S", "ICOR": "CILI15C",
}  # fmt: skip
_TABLES = {schema.name for schema in (*schemas.FOLDER, schemas.TICKS)}


class Config(NamedTuple):
    """What market.toml says."""

    indices: dict[str, IndexSettings]
    settings: Settings
    files: FileSettings


def find(folder: Path, *names: str) -> Path | None:
    """The one file that has any of these names, in any letter case."""
    try:
        found = sorted(path for path in folder.iterdir() if path.name.lower() in names)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; a market is a folder with a {NAME}") from None
    if found[1:]:
        raise InputError(f"{folder}: {' and '.join(p.name for p in found)} are the same table; keep one")
    return found[0] if found else None


def read_settings(folder: Path) -> FileSettings:
    """The `[files]` table alone. A folder with no market.toml has no settings."""
    path = find(folder, NAME) if os.access(folder, os.R_OK) and folder.is_dir() else None
    return _files(_document(path, lambda message: None), path) if path else FileSettings()


def read_config(folder: Path, problems: Problems) -> Config:
    path = find(folder, NAME)
    if path is None:
        raise InputError(f"{folder}: there is no {NAME}; `streamcalc init FOLDER` writes a sample market")
    indices: dict[str, IndexSettings] = {}
    settings, files, document = Settings(), FileSettings(), None
    with problems.one_file():
        document = _document(path, problems.warn)
    if document is None:
        return Config(indices, settings, files)
    if (version := document.get("version", VERSION)) != VERSION:
        raise InputError(f"{path}: its version is {version!r}, and this streamcalc reads {VERSION}")
    for key in sorted(document.keys() - {"version", "indices", "settings", "files"}):
        problems.error(f"{path}: {key!r} is not one of the tables [indices.CODE], [settings] and [files]")
    with problems.one_file():
        if not (tables := _table(document, "indices", path)):
            example = "[indices.ALBI20], with start = 2025-05-08"
            raise InputError(f"{path}: no index to run; add one such as {example}")
        for name, values in tables.items():
            with problems.one_file():
                code = ALIASES[name.upper()] if name.upper() in ("ALBI", "CILI") else name
                if code in indices:
                    raise InputError(f"{path}: [indices.{name}] repeats {code}")
                indices[code] = _index(name, values, path)
    with problems.one_file():
        settings = _settings(_table(document, "settings", path), path)
    with problems.one_file():
        files = _files(document, path)
    return Config(dict(sorted(indices.items())), settings, files)


def _document(path: Path, warn: Warn) -> dict[str, Any]:
    text = "".join(Source(path, str(path), MB, None, warn).blocks())
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: a value is nested too deeply") from None


def _table(document: dict[str, Any], name: str, path: Path) -> dict[str, Any]:
    values = document.get(name, {})
    if not isinstance(values, dict):
        raise InputError(f"{path}: {name} must be a table, as in [{name}]")
    return values


def _files(document: dict[str, Any], path: Path) -> FileSettings:
    return parse_settings(_table(document, "files", path), _TABLES, path)


def _index(code: str, values: object, path: Path) -> IndexSettings:
    if fault := code_fault(code):
        raise InputError(f"{path}: the index code {code!r} {fault}")
    if not isinstance(values, dict) or "start" not in values:
        raise InputError(f"{path}: [indices.{code}] needs a line like start = 2025-05-08")
    start = values["start"]
    try:
        if not isinstance(start, str | dt.date):
            raise ValueError("is not a date like 2025-05-08")
        day = parse_day(str(start).strip(), lambda: None)
    except ValueError as error:
        raise InputError(f"{path}: [indices.{code}] start {str(start)!r} {error}") from None
    return IndexSettings(day, {key: value for key, value in values.items() if key != "start"})


def _settings(values: dict[str, Any], path: Path) -> Settings:
    try:
        settings = msgspec.convert(values, Settings, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: [settings] {refusal(error, Settings)}") from None
    for key in values:
        if not 0 < getattr(settings, key) < math.inf:
            raise InputError(f"{path}: [settings] {key} must be a positive number, not {values[key]}")
    return settings
