"""How the lease is kept:

- A thread renews the lease, so that it outlasts a long catch-up or restatement on the event loop.
- The thread also stays subscribed to a channel of its own. Redis drops that the moment the process
  dies, so a successor need not wait for the lease to run out; it does for a paused or cut-off leader.
- Taking the lease wrongly is harmless: the old token stops working at once.
"""

import secrets
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import redis

from streamcalc.live.addresses import Address
from streamcalc.live.names import Names
from streamcalc.live.store.connections import blocking_client

LEASE_MS = 3000
_RENEW_SECONDS = 0.5

# KEYS: head, lease. ARGV: our channel, milliseconds.
_ACQUIRE = """
local function present(channel) return redis.call('PUBSUB', 'NUMSUB', channel)[2] > 0 end
local holder = redis.call('GET', KEYS[2])
if not present(ARGV[1]) or (holder and holder ~= ARGV[1] and present(holder)) then return false end
local token = redis.call('HINCRBY', KEYS[1], 'term', 1) .. ' ' .. ARGV[1]
redis.call('HSET', KEYS[1], 'token', token)
redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2])
return token
"""
_RENEW = """
if redis.call('HGET', KEYS[1], 'token') == ARGV[3] then redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2]) end
"""
_RELEASE = """
if redis.call('HGET', KEYS[1], 'token') == ARGV[1] then
  redis.call('HDEL', KEYS[1], 'token')
  redis.call('DEL', KEYS[2])
end
"""

Call = Callable[..., Awaitable[Any]]


class Lease:
    """The right to lead, and the fencing token that comes with it."""

    def __init__(self, address: Address, names: Names) -> None:
        self.token = ""
        self._address = address
        self._keys = 2, names.key("head"), names.key("lease")
        self._channel = names.key(f"instance:{secrets.token_hex(8)}")
        self._closed = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="lease", daemon=True)

    async def acquire(self, call: Call) -> bool:
        self.token = ""
        if self._keeper.ident is None:
            self._keeper.start()
        token = await call("EVAL", _ACQUIRE, *self._keys, self._channel, LEASE_MS)
        self.token = (token or b"").decode()
        return bool(token)

    async def release(self, call: Call) -> None:
        token, self.token = self.token, ""
        await call("EVAL", _RELEASE, *self._keys, token)

    def close(self) -> None:
        self._closed.set()

    def _keep(self) -> None:
        while not self._closed.is_set():
            # The service's own calls meet the same fault, and report it.
            client = blocking_client(self._address)
            with suppress(redis.RedisError, OSError), client, client.pubsub() as presence:
                presence.subscribe(self._channel)
                while not self._closed.wait(_RENEW_SECONDS):
                    presence.get_message()  # raises if the subscription was lost
                    client.eval(_RENEW, *self._keys, self._channel, LEASE_MS, self.token)
            time.sleep(0.1)
