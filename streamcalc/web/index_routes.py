"""The routes under /api/indices/CODE. Each takes `format` and `date`.

Every handler is a coroutine: the engine may be read only from the loop that runs it.
"""

import datetime as dt
import re
from collections.abc import Awaitable, Callable
from functools import partial

import msgspec
from msgspec.structs import replace
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route

from streamcalc.analysis.rows import row_of
from streamcalc.derivatives.futures import rate_or_code
from streamcalc.engine import queries
from streamcalc.errors import InputError
from streamcalc.live.status import ServiceView
from streamcalc.messages import Fixing, Level
from streamcalc.web import answers, journal_questions, parameters, tracker
from streamcalc.web.answer_cache import AnswerCache
from streamcalc.web.intraday import IntradayHistory
from streamcalc.web.intraday_backfill import IntradayBackfill
from streamcalc.web.journal_process import JournalProcess, chunks
from streamcalc.web.overview import Overview
from streamcalc.web.tables import Answer, columns_of

_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv"}
_NOT_STARTED = "nothing has been published: under --clock feed, time starts with the first tick"

_Reader = Callable[..., Answer]  # of an overview, an index and perhaps more


def respond(body: bytes, form: str, *name: object) -> Response:
    return Response(body, headers=_headers(form, name), media_type=_MEDIA_TYPES[form])


class IndexRoutes:
    """Answers for today from the running engine, and for earlier days from the journal."""

    def __init__(self, view: ServiceView, history: IntradayHistory) -> None:
        self._view, self._history = view, history
        self._answers = AnswerCache()
        self._levels = AnswerCache()  # its own, so that a level never waits behind a costly query
        self._journal = JournalProcess(view)
        self._backfill = IntradayBackfill(view, self._journal, history)

    def routes(self) -> list[Route]:
        return [
            _route("/alerts", self.alerts),
            _route("/closes", self.closes),
            _route("/constituents", self.constituents),
            _route("/fixings", self.fixings),
            _route("/futures", self.futures, "rate", "multiplier", "price"),
            _route("/hedge", self.hedge, "with", "size"),
            _route("/level", self.level, "field", "at"),
            _route("/levels", self.levels),
            _route("/review", self.review, "size"),
            _route("", self.detail),  # last, as a code may have a slash in it
        ]

    async def detail(self, request: Request) -> Response:
        index, day = self._index_and_day(request)
        if self._is_past(index, day):
            return await self._table(request, answers.detail, self._overview().recent_fixings(index, day))
        await self._backfill.wait()
        return await self._table(request, answers.detail)

    async def constituents(self, request: Request) -> Response:
        return await self._table(request, answers.constituents)

    async def alerts(self, request: Request) -> Response:
        await self._backfill.wait()
        return await self._table(request, answers.alerts)

    async def fixings(self, request: Request) -> Response:
        _, day = self._index_and_day(request)
        return await self._table(request, answers.fixings, day, remembered=True)

    async def closes(self, request: Request) -> Response:
        _, day = self._index_and_day(request)
        return await self._table(request, answers.closes, day, remembered=True, seconds=60)

    async def futures(self, request: Request) -> Response:
        self._require_live(*self._index_and_day(request))
        rate = request.query_params.get("rate")
        terms = (parameters.number(request, name) for name in ("multiplier", "price"))
        return await self._table(request, answers.futures, rate_or_code(rate) if rate else None, *terms)

    async def hedge(self, request: Request) -> Response:
        self._require_live(*self._index_and_day(request))
        bonds = parameters.codes(request, "with")
        return await self._table(request, answers.hedge, bonds, parameters.size(request, signed=True))

    async def review(self, request: Request) -> Response:
        index, day = self._index_and_day(request)
        size, form = parameters.size(request), parameters.form(request)
        if self._is_past(index, day):
            return await self._table(request, answers.review, size)
        engine = self._view.engine
        composite = engine.indices[index].composite
        version = (engine.calculator(composite), queries.upcoming(engine, composite))
        coming = partial(tracker.next_review, engine, composite)
        review, listed = await self._answers.get(("review", composite), coming, seconds=3600, version=version)
        review = replace(review, index=index)
        positions = partial(tracker.index_positions, self._view.engine, review, listed)
        try:
            rows = await self._answers.get(("positions", index), positions, seconds=2, version=version)
            review = tracker.with_trades(review, rows, size)
        except InputError as error:
            review = replace(review, problem=str(error))
        return respond(answers.trades(review).encoded(form), form, "trades", review.date)

    async def levels(self, request: Request) -> Response:
        (index, day), form = self._index_and_day(request), parameters.form(request)
        start = journal_questions.midnight(
            day or self._today(index), self._view.engine.calculator(index).zone
        )
        answer = await self._journal.ask(partial(journal_questions.levels, index, start, form))
        headers = _headers(form, (index, "levels", start.date()))
        return StreamingResponse(chunks(answer), headers=headers, media_type=_MEDIA_TYPES[form])

    async def level(self, request: Request) -> Response:
        """Now, or `at` an instant, or at the close of `date`."""
        (index, day), form = self._index_and_day(request), parameters.form(request, ("text", "json", "csv"))
        field, timed = request.query_params.get("field", "total_return"), "at" in request.query_params
        fields = columns_of(Fixing if day and not timed else Level)
        if field not in fields:
            raise HTTPException(400, f"field must be one of {', '.join(fields)}")
        level: Level | Fixing
        if timed:
            level = await self._level_at(request, index, day or self._today(index))
        elif day:
            level = self._overview().close(index, day)
        else:
            level = await self._live_level(index)
        if form != "text":
            return respond(Answer(level, fields, [level]).encoded(form), form, index, "level")
        value = msgspec.to_builtins(row_of(level))[field]
        if field == "problem" and not (timed or day):  # the service's own may touch any level
            value = "; ".join(filter(None, [value, *self._view.health().problems]))
        if value is None and field not in ("problem", "held"):
            raise HTTPException(404, f"{index} has no {field}")
        return PlainTextResponse(_bare(value))

    def _require_live(self, index: str, day: dt.date | None = None) -> None:
        """A figure to trade on that cannot say it is stale is not given by a service that has stopped."""
        health = self._view.health()
        if not health.ready and health.problems and not self._is_past(index, day):
            raise HTTPException(503, f"the service is not live: {'; '.join(health.problems)}")

    async def _live_level(self, index: str) -> Level:
        self._require_live(index)
        if self._view.engine.now is None:
            raise HTTPException(503, _NOT_STARTED)
        version = [composite.seq for composite in self._view.engine.composites.values()]
        rows = await self._levels.get("all", lambda: self._overview().latest(), seconds=0.4, version=version)
        row = next(row for row in rows if row.index == index)
        if row.waiting or row.level is None:
            start = self._view.engine.calculator(index).start
            raise HTTPException(503, row.waiting or f"{index} starts at the close of {start}")
        return row.level

    async def _level_at(self, request: Request, index: str, day: dt.date) -> Level:
        at = parameters.instant(request, day, self._view.engine.calculator(index).zone)
        parameters.reached(at.date(), self._today(index))
        now = dt.datetime.now(dt.UTC) if self._view.health().clock == "wall" else self._view.engine.now
        if now and at > now:  # a level may yet be published before then
            reached = f"{now.astimezone(at.tzinfo):%H:%M:%S}"
            raise HTTPException(404, f"the service has not reached {at:%H:%M:%S}: it is at {reached}")
        return msgspec.json.decode(
            await self._journal.read(partial(journal_questions.level_at, index, at)), type=Level
        )

    async def _table(
        self, request: Request, read: _Reader, *more: object, remembered: bool = False, seconds: float = 0.9
    ) -> Response:
        """`remembered`: the running engine knows the answer for any day."""
        (index, day), form = self._index_and_day(request), parameters.form(request)
        encoded = partial(_encoded, read, index, more, form)
        if day and not remembered and self._is_past(index, day):
            body = await self._journal.read(
                partial(journal_questions.at_end_of, day, self._view.full_precision, encoded)
            )
        else:
            version = self._history.fixing_count, self._history.lacking
            key = read, index, more, form
            body = await self._answers.get(
                key, lambda: encoded(self._overview()), seconds=seconds, version=version
            )
        return respond(body, form, index, read.__name__, day or self._overview().today(index))

    def _overview(self) -> Overview:
        return Overview(self._view.engine, self._history, self._view.full_precision)

    def _index_and_day(self, request: Request) -> tuple[str, dt.date | None]:
        index = parameters.index(request, self._view.engine)
        day = parameters.day(request, self._overview().today(index))
        if day and day < (start := self._view.engine.calculator(index).start):
            raise HTTPException(404, f"{index} has nothing for {day}: it starts at the close of {start}")
        return index, day

    def _today(self, index: str) -> dt.date:
        if (today := self._overview().today(index)) is None:
            raise HTTPException(404, _NOT_STARTED)
        return today

    def _is_past(self, index: str, day: dt.date | None) -> bool:
        return day is not None and day < self._today(index)


def _route(part: str, handler: Callable[[Request], Awaitable[Response]], *takes: str) -> Route:
    async def checked(request: Request) -> Response:
        parameters.expect(request, *takes)
        return await handler(request)

    return Route(f"/api/indices/{{index:path}}{part}", checked)


def _encoded(read: _Reader, index: str, more: tuple[object, ...], form: str, overview: Overview) -> bytes:
    return read(overview, index, *more).encoded(form)


def _headers(form: str, name: tuple[object, ...]) -> dict[str, str]:
    file = re.sub(r"[^\w.-]", "_", "-".join(map(str, name)), flags=re.ASCII)
    return {"Content-Disposition": f'attachment; filename="{file}.csv"'} if form == "csv" else {}


def _bare(value: object) -> str:
    if isinstance(value, list | tuple):
        return ";".join(value)
    return "" if value is None else str(value)
