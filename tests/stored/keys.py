"""All of a Redis's keys as one file, in a form that owes nothing to the product."""

import msgspec


def dumped(store):
    keys = {
        "hashes": {key: store.hgetall(key) for key in store.scan_iter(_type="hash")},
        "streams": {key: store.xrange(key) for key in store.scan_iter(_type="stream")},
    }
    return msgspec.msgpack.encode(keys)


def load_keys(store, path):
    keys = msgspec.msgpack.decode(path.read_bytes())
    for key, fields in keys["hashes"].items():
        store.hset(key, mapping=fields)
    for key, entries in keys["streams"].items():
        for number, fields in entries:
            store.xadd(key, fields, number)
