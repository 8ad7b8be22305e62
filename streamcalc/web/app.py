"""The routes: the page, its JSON API, health and metrics. All are read-only."""

import csv
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec
from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamcalc.engine import queries
from streamcalc.errors import InputError
from streamcalc.files.tables.writing import spreadsheet_safe
from streamcalc.live.status import ServiceView
from streamcalc.web import tracker
from streamcalc.web.answer_cache import AnswerCache
from streamcalc.web.event_stream import EventStream
from streamcalc.web.intraday import IntradayHistory
from streamcalc.web.overview import Overview

MAX_STREAMS = 100

_Reader = Callable[[Overview, str], object]
_STATIC = Path(__file__).parent / "static"
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def application(view: ServiceView, simulated: bool) -> ASGIApp:
    api = _Api(view)
    page = (_STATIC / "index.html").read_bytes()
    routes = [
        _file("/", page.replace(b"Unofficial levels", b"Simulated data") if simulated else page, ".html"),
        *(
            _file(f"/static/{path.relative_to(_STATIC).as_posix()}", path.read_bytes(), path.suffix)
            for path in _STATIC.rglob("*")
            if path.suffix in (".css", ".js")
        ),
        Route("/api/indices", api.indices),
        Route("/api/indices/{index:path}/closes", api.closes),
        Route("/api/indices/{index:path}/review", api.review),
        Route("/api/indices/{index:path}", api.detail),
        Route("/api/stream", api.stream),
        Route("/healthz", api.alive),
        Route("/readyz", api.ready),
        Route("/metrics", api.metrics),
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: _error})

    async def with_headers(scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await app(scope, receive, sending)

    return with_headers


class _Api:
    """Every handler is a coroutine: the engine may be read only from the loop that runs it."""

    def __init__(self, view: ServiceView) -> None:
        self._view = view
        self._history = IntradayHistory()
        self._stream = EventStream(view, self._history)
        self._answers = AnswerCache()
        self._streams = 0
        view.listen(self._history.add)

    async def indices(self, _: Request) -> Response:
        return _json((await self._stream.frame()).snapshot())

    async def detail(self, request: Request) -> Response:
        return await self._answer(request, Overview.detail, seconds=0.9)

    async def closes(self, request: Request) -> Response:
        return await self._answer(request, Overview.closes, seconds=60)

    async def review(self, request: Request) -> Response:
        index = self._index(request)
        engine = self._view.engine
        composite = engine.indices[index].composite
        size, form = _size(request), request.query_params.get("format", "json")
        if form not in ("json", "csv"):
            raise HTTPException(400, "format must be json or csv")
        version = (engine.calculator(composite), queries.upcoming(engine, composite))
        coming = partial(tracker.next_review, engine, composite)
        review, listed = await self._answers.get(("review", composite), coming, seconds=3600, version=version)
        review = msgspec.structs.replace(review, index=index)
        positions = partial(tracker.index_positions, self._view.engine, review, listed)
        try:
            rows = await self._answers.get(("positions", index), positions, seconds=2, version=version)
            review = tracker.with_trades(review, rows, size)
        except InputError as error:
            review = msgspec.structs.replace(review, problem=str(error))
        return _csv(review) if form == "csv" else _json(msgspec.json.encode(review))

    async def stream(self, request: Request) -> ASGIApp:
        async def respond(scope: Scope, receive: Receive, send: Send) -> None:
            if self._streams >= MAX_STREAMS:
                raise HTTPException(503, f"{MAX_STREAMS} streams are open already")
            self._streams += 1
            try:
                events = () if request.method == "HEAD" else self._stream.events()
                # The header stops nginx from holding events back.
                response = StreamingResponse(events, 200, {"X-Accel-Buffering": "no"}, "text/event-stream")
                await response(scope, receive, send)
            finally:
                self._streams -= 1

        return respond

    async def alive(self, _: Request) -> Response:
        health = self._view.health()
        return _json(msgspec.json.encode(health), 200 if health.alive else 503)

    async def ready(self, _: Request) -> Response:
        health = self._view.health()
        return _json(msgspec.json.encode(health), 200 if health.ready else 503)

    async def metrics(self, _: Request) -> Response:
        return Response(self._view.metrics(), media_type="text/plain; version=0.0.4")

    def _index(self, request: Request) -> str:
        index: str = request.path_params["index"]
        if index not in self._view.engine.indices:
            raise HTTPException(404, f"there is no index {index}")
        return index

    async def _answer(self, request: Request, read: _Reader, seconds: float) -> Response:
        def work() -> bytes:
            overview = Overview(self._view.engine, self._history, self._view.full_precision)
            return msgspec.json.encode(read(overview, self._index(request)))

        key = (read, self._index(request))
        return _json(await self._answers.get(key, work, seconds=seconds, version=self._history.fixing_count))


def _size(request: Request) -> float:
    try:
        size = float(request.query_params.get("size", 1e8))
    except ValueError:
        size = 0.0
    if not 1 <= size <= 1e15:
        raise HTTPException(400, "size must be an amount of money from 1 to 1e15")
    return size


def _file(route: str, content: bytes, suffix: str) -> Route:
    async def send(_: Request) -> Response:
        return Response(content, media_type=_MEDIA_TYPES[suffix])

    return Route(route, send)


def _json(body: bytes, status: int = 200) -> Response:
    return Response(body, status, media_type="application/json")


def _csv(review: tracker.Review) -> Response:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(tracker.Position.__struct_fields__)
    writer.writerows(map(spreadsheet_safe, msgspec.structs.astuple(row)) for row in review.rows)
    headers = {"Content-Disposition": f'attachment; filename="trades-{review.date}.csv"'}
    return Response(text.getvalue(), headers=headers, media_type="text/csv")


async def _error(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return JSONResponse({"error": error.detail}, error.status_code, error.headers)
