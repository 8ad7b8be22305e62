"""A service that has stopped for the end of JIBAR, on real servers."""

from datetime import datetime

from streamcalc.events import Clock
from streamcalc.files.market.folder import write_market
from tests.live.wire import fixings_in, replayed
from tests.markets import SAST, load
from tests.pricing.test_fallback import market


def test_it_names_the_setting_and_carries_on_once_given_it(
    real_servers, serve, connect, streamcalc, tmp_path
):
    folder, clock = tmp_path / "market", [Clock(datetime(2027, 1, 26, 17, tzinfo=SAST))]
    write_market(market(fallback=None), folder)
    desk = connect(real_servers.mqtt)
    service = serve(folder, real_servers, "--full-precision").ready()
    service.wait(lambda: "[fallbacks.JIBAR3M]" in str(service.health()))
    desk.send(clock)
    service.wait(lambda: desk.alerts("stalled"))

    with (folder / "market.toml").open("a") as file:
        file.write('\n[fallbacks.JIBAR3M]\nafter = 2026-12-31\nrate = "ZARONIA"\nspread = 0.2\n')
    service.wait(lambda: any(fixing["date"] == "2027-01-26" for fixing in desk.fixings()))
    service.wait(lambda: desk.has(fixings_in(replayed(load(folder), clock))))
    assert {fixing["revision"] for fixing in desk.fixings()} == {0}
    service.wait(lambda: "[fallbacks.JIBAR3M]" not in str(service.health()))
    streamcalc("verify", "2027-01-26", "--redis", real_servers.redis)
