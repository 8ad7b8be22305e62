"""The service on real servers, in a thread of the test's own process, which starts it far sooner."""

import asyncio
import re
import threading

from streamcalc.live.addresses import broker_address, store_address
from streamcalc.live.service.folder_market import FolderMarket
from streamcalc.live.service.settings import Settings
from streamcalc.live.service.wiring import connected
from tests.markets import load
from tests.servers import wait_for


class Threaded:
    """Under the feed clock, at full precision. `error` is what ended it, if anything has."""

    def __init__(self, folder, servers, **settings):
        self.service = self.store = self.error = None
        settings = Settings(**{"wall_clock": False, "full_precision": True} | settings)
        addresses = broker_address(servers.mqtt), store_address(servers.redis)
        running = self._run(connected(settings, FolderMarket(load(folder)), *addresses))
        self._thread = threading.Thread(target=asyncio.run, args=[running], daemon=True)
        self._thread.start()
        wait_for(lambda: self.service)

    async def _run(self, connection):
        async with connection as (service, self.store):
            self.service = service
            try:
                await service.run()
            except Exception as error:
                self.error = error

    def wait(self, condition):
        value = wait_for(lambda: self.error or condition(), 30, lambda: str(self.service.health()))
        assert not self.error, self.error
        return value

    def ready(self):
        self.wait(lambda: self.service.online)
        return self

    def refusal(self):
        wait_for(lambda: self.error or self.service.online, 40)
        assert self.error, "it went online"
        return str(self.error)

    def problems(self):
        return " | ".join(self.service.health().problems)

    def metric(self, name):
        return float(
            re.search(rf"^streamcalc_{re.escape(name)} (\S+)$", self.service.metrics().decode(), re.M)[1]
        )

    def stop(self):
        self.service.stop()
        self._thread.join()
