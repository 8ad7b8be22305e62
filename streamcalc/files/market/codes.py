"""The codes that a market knows, found whatever their letter case."""

from collections.abc import Iterable, Mapping

from streamcalc.files.market.config import ALIASES
from streamcalc.files.market.quotes import is_pair
from streamcalc.pricing.bond import Bond


class Codes:
    """Each method gives the market's own spelling of a code, or None if it has no such thing."""

    def __init__(self, indices: Iterable[str], bonds: Mapping[str, Bond], futures: Iterable[str]) -> None:
        self.bonds_unread = False  # then no code can be called unknown
        self._indices = {code.upper(): code for code in indices}
        self._bonds = {code.upper(): code for code in bonds}
        self.futures = {code.upper(): code for code in futures}
        self._issuers = {bond.issuer.upper(): bond.issuer for bond in bonds.values()}
        self._currencies = {bond.currency for bond in bonds.values()}

    def excuse(self, codes: Iterable[str]) -> None:
        """Bonds whose own rows were refused: other tables need not complain of them as well."""
        self._bonds = {code.upper(): code for code in codes} | self._bonds

    def bond(self, code: str) -> str | None:
        return self._bonds.get(code.upper(), code if self.bonds_unread else None)

    def bond_or_issuer(self, code: str) -> str | None:
        return self.bond(code) or self._issuers.get(code.upper())

    def quoted(self, code: str) -> str | None:
        """A bond, a future or an exchange rate."""
        upper = code.upper()
        # In small letters, six could as well be a word such as "Source".
        pair = is_pair(code) or (is_pair(upper) and not self._currencies.isdisjoint((upper[:3], upper[3:])))
        return self.bond(code) or self.futures.get(upper) or (upper if pair else None)

    def composite(self, code: str) -> str | None:
        return self._indices.get(self.index(code).upper())

    def index(self, code: str) -> str:
        """A sub-index's code starts with its composite's."""
        upper = code.upper()
        if upper in self._indices:
            return self._indices[upper]
        upper = ALIASES.get(upper, upper)
        composite = max((known for known in self._indices if upper.startswith(known)), key=len, default="")
        return self._indices.get(composite, "") + upper[len(composite) :]
