"""Choosing among a market's composites, for the commands that report on each."""

import argparse
from typing import Any

from streamcalc.cli import options
from streamcalc.errors import InputError
from streamcalc.files.market.config import ALIASES
from streamcalc.indices import calculators
from streamcalc.indices.contract import Calculator


def add_composites(parser: argparse.ArgumentParser) -> None:
    options.add_market(parser)
    options.add_indices(parser, "every composite")


def composites(args: argparse.Namespace) -> list[Calculator[Any]]:
    found = calculators(options.market(args))
    codes = {calculator.code.upper(): calculator for calculator in found}
    chosen = []
    for given in args.index:
        calculator = codes.get(given.upper()) or codes.get(ALIASES.get(given.upper(), ""))
        if calculator is None:
            known = ", ".join(calculator.code for calculator in found)
            raise InputError(f"{given} is not a composite of this market, which has {known}")
        chosen.append(calculator)
    return [calculator for calculator in found if calculator in chosen or not chosen]
