"""The names that a bond or a rate goes by, as people and vendors write them."""

import re
from collections import Counter
from collections.abc import Container, Mapping

from streamcalc.errors import InputError
from streamcalc.pricing.bond import Bond

# Bloomberg puts a pricing source and a market sector after a name, as in R2030@BVAL Govt.
_VENDOR = re.compile(r"(?:/ISIN/)?(.+?)(?:@\w+| BGN| BVAL| CMPN)?(?: (?:GOVT|CORP|CURNCY|INDEX|COMDTY))?")
# It names a government's bond by its coupon and maturity, as in SAGB 8 3/4 02/28/48.
_BY_TERMS = re.compile(r"(SAGB|SACPI|NIGB) ([\d.]+)(?: (\d)/([248]))? (\d\d/\d\d/\d\d)(?: #\w+)?")
_TICKERS = {("ZAR", "fixed"): "SAGB", ("ZAR", "inflation"): "SACPI", ("NGN", "fixed"): "NIGB"}
_RATE_NAMES = {
    "IUDSOIA": "SONIA", "SONIO/N": "SONIA", "ECBESTRVOLWGTTRMDMNRT": "ESTR",
    "ESTRON": "ESTR", "JIBA3M": "JIBAR3M",
}  # fmt: skip


def without_vendor(name: str) -> str:
    """In capitals, and without what a vendor puts round a code."""
    match = _VENDOR.fullmatch(name.upper())
    return match[1] if match else name.upper()


def rate_code(name: str, used: Container[str]) -> str:
    """A publisher's name for a rate becomes ours, unless the market's own terms use it."""
    if name.upper() in used:
        return name.upper()
    plain = without_vendor(name)
    return _RATE_NAMES.get(plain, plain)


class BondNames:
    """Finds a bond by any of its names. A name that two bonds share finds neither."""

    def __init__(self, bonds: Mapping[str, Bond]) -> None:
        others = {
            (name.upper(), code)
            for code, bond in bonds.items()
            for name in (bond.isin, *bond.aliases, code.replace(" ", ""), _ticker(bond))
            if name
        }
        uses = Counter(name for name, _ in others)
        self._codes = {name: code for name, code in others if uses[name] == 1}
        self._codes.update((code.upper(), code) for code in bonds)

    def find(self, name: str) -> str | None:
        """The bond's own code."""
        if (code := self._codes.get(name.upper())) or name.isalnum():
            return code
        name = without_vendor(name)
        if terms := _BY_TERMS.fullmatch(name):
            whole = float(terms[2]) if re.fullmatch(r"\d+(\.\d+)?", terms[2]) else -1.0
            name = f"{terms[1]} {whole + int(terms[3] or 0) / int(terms[4] or 1):g} {terms[5]}"
        return self._codes.get(name) or self._codes.get(name.replace(" ", ""))


def bond_named(bonds: Mapping[str, Bond], name: str) -> Bond:
    """The bond that a user asks for by any of its names."""
    code = name if name in bonds else BondNames(bonds).find(name)
    if code is None:
        sharing = [bond.code for bond in bonds.values() if bond.isin and bond.isin.upper() == name.upper()]
        if sharing:
            raise InputError(f"bonds.csv gives {name} to {' and '.join(sharing)}: name the bond by its code")
        raise InputError(f"bonds.csv has no bond {name}")
    return bonds[code]


def _ticker(bond: Bond) -> str:
    ticker = bond.issuer_class == "government" and _TICKERS.get((bond.currency, bond.type))
    return f"{ticker} {bond.coupon:g} {bond.maturity:%m/%d/%y}" if ticker else ""
