"""Each write to Redis is a script that checks the fencing token, so an old leader writes nothing."""

import asyncio
import datetime as dt
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import redis

from streamcalc.errors import InputError
from streamcalc.live.addresses import Address
from streamcalc.live.names import Names
from streamcalc.live.ports import FencedError, Head, Position, SentFixing, SnapshotId, StoreAwayError
from streamcalc.live.store.connections import PATIENCE, async_client
from streamcalc.live.store.entries import DamagedError
from streamcalc.live.store.lease import Lease

PAGE = 20  # entries in one reply: under load each has 128 kB, and memory keeps its high-water mark

# KEYS[1] is the head and ARGV[1] the fencing token.
_FENCE = """
local head = redis.call('HMGET', KEYS[1], 'token', 'position')
if head[1] ~= ARGV[1] then return redis.error_reply('FENCED another instance has the lease') end
local position = head[2] or '0 0'
local function moved(expected)
  return redis.error_reply('FENCED the journal ends at ' .. position .. ', not at ' .. expected)
end
"""
_APPEND = """
if position == ARGV[2] then
  redis.call('XADD', KEYS[2], ARGV[4], 'entry', ARGV[5])
elseif position ~= ARGV[3] then -- which a retry after a lost reply would find
  return moved(ARGV[2])
end
redis.call('HSET', KEYS[1], 'position', ARGV[3])
if ARGV[6] ~= '' then redis.call('HDEL', KEYS[3], ARGV[6]) end
"""
_SKIP = "redis.call('HSET', KEYS[1], 'position', ARGV[2])"
_RECORD = "for i = 2, #KEYS do redis.call('HSETNX', KEYS[i], ARGV[2 * i - 2], ARGV[2 * i - 1]) end"
_REPORT = """
if position ~= ARGV[2] then return moved(ARGV[2]) end
if redis.call('HGET', KEYS[1], 'confirmed') ~= ARGV[3] then
  redis.call('HSET', KEYS[1], 'confirmed', ARGV[3])
end
for i = 4, #ARGV, 2 do
  redis.call('HSET', KEYS[2], ARGV[i], ARGV[i + 1])
  redis.call('PUBLISH', KEYS[2], ARGV[i + 1])
end
return redis.call('HGETALL', KEYS[3])
"""
_SAVE = """
redis.call('HSET', KEYS[2], ARGV[2], ARGV[3])
for i = 4, #ARGV do redis.call('HDEL', KEYS[2], ARGV[i]) end
"""
_TRIM = """
redis.call('HSET', KEYS[1], 'archive', ARGV[3])
redis.call('XTRIM', KEYS[2], 'MINID', ARGV[2])
for i = 4, #ARGV do redis.call('HDEL', KEYS[3], ARGV[i]) end
"""
_SCRIPTS = {
    body: (_FENCE + body, hashlib.sha1((_FENCE + body).encode(), usedforsecurity=False).hexdigest())
    for body in (_APPEND, _SKIP, _RECORD, _REPORT, _SAVE, _TRIM)
}


class StoreRefusedError(InputError, StoreAwayError):
    """Redis will not have us: credentials, certificate or permissions."""


class RedisStore:
    """One service's journal, snapshots, sent fixings and lease in Redis. Implements `ports.Store`."""

    def __init__(self, address: Address, names: Names) -> None:
        self.address, self._names = address, names
        self._client = async_client(address)
        self._connection: Any = None
        self._turn = asyncio.Lock()
        self._replicas = int(address.options.get("replicas", 0))
        self._lease = Lease(address, names)
        self._head, self._journal = names.key("head"), names.key("journal")
        self._requests, self._snapshots = names.key("requests"), names.key("snapshots")

    async def close(self) -> None:
        self._lease.close()
        await self._client.connection_pool.disconnect()

    async def acquire(self) -> bool:
        if acquired := await self._lease.acquire(self._call):
            await self._replicated()  # the last leader may have failed at just this
        return acquired

    async def release(self) -> None:
        await self._lease.release(self._call)

    async def head(self) -> Head:
        fields = "position", "confirmed", "archive"
        position, confirmed, archive = await self._call("HMGET", self._head, *fields)
        try:
            place = Position(*map(int, (position or b"").split()))
            return Head(place, int(confirmed or 0), (archive or b"").decode())
        except (ValueError, TypeError):
            raise DamagedError(f"{self._head} is damaged") from None

    async def entries(self, after: int) -> list[tuple[str, bytes]]:
        rows = await self._call("XRANGE", self._journal, after + 1, "+", "COUNT", PAGE)
        return [(name.decode(), fields[1]) for name, fields in rows]

    async def append(self, previous: Position, position: Position, entry: bytes, request: str) -> None:
        keys, name = (self._journal, self._requests), f"{position.number}-0"
        await self._write(_APPEND, keys, _text(previous), _text(position), name, entry, request)
        await self._replicated()

    async def skip_to(self, position: Position) -> None:
        await self._write(_SKIP, (), _text(position))

    async def record(self, fixings: Sequence[SentFixing]) -> None:
        keys = [self._names.key(f"fixings:{sent.date}") for sent in fixings]
        await self._write(_RECORD, keys, *(part for sent in fixings for part in (sent.name, sent.payload)))

    async def records(self, day: dt.date) -> list[SentFixing]:
        """Every revision that was published of that day's fixings, in the order published."""
        flat = await self._call("HGETALL", self._names.key(f"fixings:{day}"))
        sent = [SentFixing(day, flat[at].decode(), flat[at + 1]) for at in range(0, len(flat), 2)]
        return sorted(sent, key=lambda fixing: (fixing.entry, fixing.name))

    async def report(
        self, position: Position, confirmed: int, levels: Mapping[str, bytes]
    ) -> tuple[str, bytes] | None:
        pairs = (part for pair in levels.items() for part in pair)
        keys = self._names.levels, self._requests
        waiting = await self._write(_REPORT, keys, _text(position), confirmed, *pairs)
        return (waiting[0].decode(), waiting[1]) if waiting else None

    async def request(self, name: str, event: bytes) -> None:
        """Leave an operator's event, in JSON, for the leader to journal."""
        await self._call("HSET", self._requests, name, event)

    async def is_waiting(self, name: str) -> bool:
        return bool(await self._call("HEXISTS", self._requests, name))

    async def snapshots(self) -> list[SnapshotId]:
        names = [name.decode().split() for name in await self._call("HKEYS", self._snapshots)]
        return sorted(SnapshotId(int(number), dt.date.fromisoformat(day)) for number, day in names)

    async def snapshot(self, snapshot_id: SnapshotId) -> bytes:
        return await self._call("HGET", self._snapshots, _text(snapshot_id)) or b""

    async def save(self, snapshot_id: SnapshotId, snapshot: bytes, drop: Sequence[SnapshotId]) -> None:
        await self._write(_SAVE, [self._snapshots], _text(snapshot_id), snapshot, *map(_text, drop))

    async def trim(self, through: int, drop: Sequence[SnapshotId], archive: str) -> None:
        await self._write(_TRIM, [self._journal, self._snapshots], through + 1, archive, *map(_text, drop))

    async def _replicated(self) -> None:
        if self._replicas and await self._call("WAIT", self._replicas, 1000) < self._replicas:
            raise StoreAwayError(f"fewer than {self._replicas} replicas of {self.address} have the journal")

    async def _write(self, body: str, keys: Sequence[str], *arguments: str | bytes | int) -> Any:
        source, digest = _SCRIPTS[body]
        rest = len(keys) + 1, self._head, *keys, self._lease.token, *arguments
        try:
            return await self._call("EVALSHA", digest, *rest)
        except redis.exceptions.NoScriptError:
            return await self._call("EVAL", source, *rest)

    async def _call(self, *command: str | bytes | int) -> Any:
        """Tried twice, as a connection that has been idle may be stale and a reply may be lost."""
        async with self._turn:
            try:
                try:
                    return await self._exchange(command)
                except redis.ConnectionError:
                    return await self._exchange(command)
            except redis.exceptions.NoScriptError:
                raise
            except (redis.RedisError, OSError) as error:
                raise self._explained(error) from None

    async def _exchange(self, command: Sequence[str | bytes | int]) -> Any:
        # On the bare connection: the client's pool, retries and metrics would double a lone tick's wait.
        try:
            async with asyncio.timeout(PATIENCE):
                if self._connection is None:
                    self._connection = await self._client.connection_pool.get_connection()
                await self._connection.send_command(*command, check_health=False)
                return await self._connection.read_response()
        except (redis.ConnectionError, redis.ReadOnlyError, OSError, asyncio.CancelledError):
            if self._connection is not None:  # the next one asks Sentinel again
                connection, self._connection = self._connection, None
                await connection.disconnect(nowait=True)
                await self._client.connection_pool.release(connection)
            raise

    def _explained(self, error: Exception) -> Exception:
        text = str(error) or "no answer"
        if text.startswith("FENCED"):
            return FencedError(text.removeprefix("FENCED "))
        refusals = redis.AuthenticationError, redis.exceptions.NoPermissionError
        if isinstance(error, refusals) or "CERTIFICATE_VERIFY_FAILED" in text or "WRONGTYPE" in text:
            return StoreRefusedError(f"Redis at {self.address} refused us: {text}")
        return StoreAwayError(f"Redis at {self.address} is away: {text}")


def _text(pair: Position | SnapshotId) -> str:
    return f"{pair[0]} {pair[1]}"
