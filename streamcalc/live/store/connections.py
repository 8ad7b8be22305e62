"""Redis clients for an address: plain, TLS or through Sentinel."""

from typing import Any

import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

from streamcalc.live.addresses import Address, setting

PATIENCE = 5.0  # seconds without an answer after which Redis counts as away


def async_client(address: Address) -> Any:
    # Its caller times each exchange as a whole; the client's own timeout would cost a task for each write.
    return _client(redis.asyncio, address, retry=AsyncRetry(NoBackoff(), 0), socket_timeout=None)


def blocking_client(address: Address) -> Any:
    return _client(redis, address, retry=Retry(NoBackoff(), 0), socket_timeout=1.0)


def _client(library: Any, address: Address, **options: Any) -> Any:
    options |= {"protocol": 2, "socket_connect_timeout": 1.0}
    if address.tls:
        options |= {"ssl": True, "ssl_check_hostname": True, "ssl_ca_certs": address.ca_file}
        options |= {"ssl_certfile": address.cert_file, "ssl_keyfile": address.key_file}
    sentinel = address.scheme.endswith("sentinel")
    database = address.options.get("db") or "".join(address.path[sentinel:]) or 0
    login = {"username": address.username, "password": address.password, "db": int(database)}
    if not sentinel:
        host, port = address.hosts[0]
        return library.Redis(host=host, port=port, **options, **login)
    theirs = {"username": setting("SENTINEL_USERNAME"), "password": setting("SENTINEL_PASSWORD")}
    sentinels = library.Sentinel(address.hosts, sentinel_kwargs=options | theirs | {"socket_timeout": 0.5})
    return sentinels.master_for(address.path[0], **options, **login)
