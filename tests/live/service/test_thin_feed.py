"""Estimates and held ticks through Mosquitto and Redis."""

from msgspec.structs import replace

from streamcalc.events import Clock, Marks, Ticks
from streamcalc.files.market.saving import write_market
from streamcalc.market import Settings
from streamcalc.messages import Tick
from tests.live.wire import fixings_in, replayed
from tests.markets.live import at, live_market, marks_of, trading_day


def test_a_thin_feed_gives_the_fixings_of_a_replay_through_a_kill(tmp_path, real_servers, serve, connect):
    market = replace(live_market(), settings=Settings(unquoted="curve"))
    write_market(market, tmp_path / "market")
    ticks = [
        tick for day in (4, 5, 6) for tick in trading_day(day, 60)[0].ticks if tick.code in ("R2030", "R2040")
    ]
    first, rest = [Ticks(ticks[:35])], [Ticks(ticks[35:]), Marks(marks_of(4)), Clock(at(7, "17:00"))]
    expected = fixings_in(replayed(market, first + rest))
    desk = connect(real_servers.mqtt)
    service = serve(tmp_path / "market", real_servers, "--full-precision").ready()
    desk.send(first)
    service.wait(lambda: desk.level().get("ts") == ticks[34].ts.isoformat())
    service.kill()
    desk.send(rest)
    service.start()
    service.wait(lambda: len(desk.fixings()) == len(expected))
    assert sorted(desk.fixings(), key=str) == sorted(expected, key=str)
    assert any(0 < fixing["estimated"] < 1 for fixing in expected)


def test_an_operator_lists_releases_and_rejects_held_ticks(folder, servers, serve, connect, streamcalc):
    desk = connect(servers.mqtt)
    service = serve(folder, servers).ready()
    desk.send([Ticks([Tick(at(4, "10:00"), "R2030", 12.1), Tick(at(4, "10:00"), "R2040", 8.0)])])
    service.wait(lambda: len(desk.alerts("held")) == 2)
    before, store = desk.level()["total_return"], ("--redis", servers.redis)
    assert "held are: R2030, R2040" in streamcalc("release", "R186", *store, code=2).stderr
    streamcalc("release", "R2040", "--reject", *store)
    assert [line[:5] for line in streamcalc("release", *store, "--format", "csv").stdout.split()] == [
        "code,",
        "R2030",
    ]
    streamcalc("release", "r2030", *store)
    service.wait(lambda: desk.level()["status"] == "streaming" and desk.alerts("released"))
    assert desk.level()["total_return"] < before - 1 and desk.alerts("rejected")[0]["code"] == "R2040"
