"""Store what an earlier release made of a day that later rules judge otherwise:

    python -m tests.stored.record_crash PATH/TO/THAT/streamcalc tests/stored/crash

On 5 February every yield rises by 250 bp at once. The first release held those ticks.
"""

import sys
import tempfile
import time
from pathlib import Path

import msgspec
import redis

from streamcalc.events import Clock, Ticks
from streamcalc.live.embedded import embedded_broker, embedded_store
from streamcalc.messages import Tick
from tests.live.subscriber import Subscriber
from tests.markets.live import BONDS, at, trading_day, write_folder
from tests.servers import Servers, Serving
from tests.stored.keys import dumped

CRASH = Ticks([Tick(at(5, "14:00"), code, opening + 2.5) for code, (*_, opening) in BONDS.items()])


def main(program, out):
    Serving.PROGRAM = (program,)
    out.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as name,
        embedded_broker() as mqtt,
        embedded_store(Path(name, "s")) as url,
    ):
        desk = Subscriber(mqtt)
        service = Serving(Path(name, "serve"), write_folder(Path(name, "market")), Servers(mqtt, url)).ready()
        desk.send(trading_day(4))
        service.wait(lambda: service.metric("messages_total") == 22)
        service.stop()  # which takes a snapshot
        service.start().ready()
        desk.send([CRASH, Clock(at(5, "17:00"))])
        service.wait(
            lambda: any((one["date"], one["kind"]) == ("2025-02-05", "close") for one in desk.fixings())
        )
        service.wait(lambda: not service.metric("unconfirmed"))
        time.sleep(1)  # for the leader's report of that
        service.kill()
        (out / "redis.msgpack").write_bytes(dumped(redis.Redis.from_url(url)))
        (out / "heard.json").write_bytes(msgspec.json.encode(desk.fixings()))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
