"""Every value of a market folder through the screen, as findings that name their file and line."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from itertools import chain
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.errors import InputError
from streamcalc.indices import calculators as all_calculators
from streamcalc.indices.candidates import doubtful_terms
from streamcalc.indices.contract import Calculator
from streamcalc.market import Market
from streamcalc.messages import Mark
from streamcalc.screen import reference
from streamcalc.screen.holdings import Holdings
from streamcalc.screen.marks import MarkScreen, Verdict, by_fixing, by_reading, in_hindsight, summary
from streamcalc.screen.prices import PriceCheck
from streamcalc.screen.reference import Flag

Where = Callable[..., str]  # a row's file and line, from its table's name and its key
Confirmed = Callable[..., bool]  # whether the user vouches for that row
MOST_WARNINGS = 10  # of one kind; the latest are shown
# What confirming a row asserts. A rebased CPI is a true number, and still must not be confirmed.
_IN_PERCENT, _IN_MILLIONS = "it really is that many percent", "it really is that many millions"
_CLAIMS = {"cpi": "consumer prices really moved so far", "members": _IN_MILLIONS, "amounts": _IN_MILLIONS}


class Finding(Struct, frozen=True):
    """An error stops a calculation; a warning is worth a look."""

    severity: Literal["error", "warning"]
    message: str


def screen_market(market: Market, where: Where, confirmed: Confirmed) -> list[Finding]:
    running = _calculators(market)
    holdings = Holdings(market, running)
    flags = list(reference.coupons(market, holdings))
    if running:
        flags += chain(
            reference.cpi(market, holdings),
            reference.nominals(market),
            reference.lists(market),
            reference.fallbacks(market),
            reference.rates(market, holdings, confirmed),
            reference.other_prices(market, holdings),
        )
    if len(running) == len(market.indices):
        flags += chain(reference.levels(market, running), reference.index_futures(market, running))
    flags = [_with_advice(flag) for flag in flags if not confirmed(*flag.key)]
    days = ((day, market.marks_on(day)) for day in market.marks)
    flags += _marks(market, running, holdings, days, tiny_yields=confirmed("marks"))
    terms = [Finding("warning", doubt) for doubt in doubtful_terms(market)] if running else []
    return _findings(flags, where) + terms


def screen_marks(market: Market, marks: Sequence[Mark], where: Where) -> list[Finding]:
    """Corrections, each in the place that it would take among the folder's marks."""
    given: dict[date, dict[tuple[str, str], Mark]] = defaultdict(dict)
    for mark in marks:
        given[mark.date][mark.fixing, mark.code] = mark

    def corrected(day: date) -> list[Mark]:
        own = {(mark.fixing, mark.code): mark for mark in market.marks_on(day)}
        return list((own | given.get(day, {})).values())

    days = ((day, corrected(day)) for day in sorted(market.marks.keys() | given.keys()))
    running = _calculators(market)
    return _findings(_marks(market, running, Holdings(market, running), days, only=set(marks)), where)


def _with_advice(flag: Flag) -> Flag:
    if not flag.refused:
        return flag
    advice = f"If {_CLAIMS.get(flag.key[0], _IN_PERCENT)}, write yes in a `confirmed` column of that row"
    return flag._replace(why=f"{flag.why}{'.' * (flag.why[-1] != '?')} {advice}")


def _findings(flags: Iterable[Flag], where: Where) -> list[Finding]:
    return [
        Finding("error" if flag.refused else "warning", f"{where(*flag.key)}: {flag.why}") for flag in flags
    ]


def _calculators(market: Market) -> list[Calculator[Any]]:
    """Those that can be built. The engine says what is wrong with the others."""
    try:
        return all_calculators(market) if market.indices else []
    except InputError:
        if len(market.indices) == 1:
            return []
        alone = (replace(market, indices={code: index}) for code, index in market.indices.items())
        return [calculator for part in alone for calculator in _calculators(part)]


def _marks(
    market: Market,
    running: Sequence[Calculator[Any]],
    holdings: Holdings,
    days: Iterable[tuple[date, list[Mark]]],
    tiny_yields: bool = False,
    only: set[Mark] | None = None,
) -> list[Flag]:
    idle = market.bonds.keys() - holdings.candidates
    ways = [
        ({code for one in alike for code in one.codes} - idle, MarkScreen(market, alike, tiny_yields))
        for alike in by_reading(running)
    ]
    wanted = {code for codes, _ in ways for code in codes}
    prices = PriceCheck(market)
    refusals: dict[str, list[Verdict]] = defaultdict(list)
    doubts, disagreements = [], []
    firsts: dict[str, Verdict] = {}  # on each code's first mark, if that is doubtful
    for _, every in days if wanted else ():
        for marks in by_fixing([mark for mark in every if mark.code in wanted]):
            verdicts: dict[Mark, Verdict] = {}
            for codes, screen in ways:
                own = marks if len(ways) == 1 else [mark for mark in marks if mark.code in codes]
                for verdict in screen.judge(own):
                    if verdict.mark not in verdicts or verdict.refused > verdicts[verdict.mark].refused:
                        verdicts[verdict.mark] = verdict
            found = [verdict for verdict in verdicts.values() if only is None or verdict.mark in only]
            for verdict in found:
                if not verdict.refused:
                    first = firsts.setdefault(verdict.mark.code, verdict)
                    verdict = (None if first.before else in_hindsight(first, verdict)) or verdict
                if verdict.refused and holdings.holds(verdict.mark.code, verdict.mark.date):
                    refusals[verdict.mark.code].append(verdict)
            if doubtful := [verdict for verdict in found if not verdict.refused]:
                doubts.append(
                    Flag(_key(min(doubtful, key=lambda one: one.mark.code).mark), summary(doubtful))
                )
            for mark, why in prices.disagreements(
                [m for m in marks if m not in verdicts] if verdicts else marks
            ):
                if (only is None or mark in only) and holdings.holds(mark.code):
                    disagreements.append(Flag(_key(mark), why))
    return [*map(_refusal, refusals.values()), *_latest(doubts), *_latest(disagreements)]


def _refusal(verdicts: Sequence[Verdict]) -> Flag:
    """One for each code: after the first, its marks are still judged by the last that passed."""
    first, *later = verdicts
    more = f". Later marks of {first.mark.code} that are refused too: {len(later)}" if later else ""
    return Flag(_key(first.mark), f"{first.why}{more}", True)


def _latest(flags: list[Flag]) -> list[Flag]:
    hidden = len(flags) - MOST_WARNINGS
    if hidden <= 1:
        return flags
    return [flags[0]._replace(why=f"{flags[0].why} (and {hidden - 1} like it, not shown)"), *flags[hidden:]]


def _key(mark: Mark) -> tuple[Any, ...]:
    return "marks", mark.date, mark.fixing, mark.code
