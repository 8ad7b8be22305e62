"""Servers' URLs."""

from streamcalc.live.addresses import store_address


def test_a_sentinel_url_has_several_hosts_and_shows_no_password():
    address = store_address("redis+sentinel://desk:p%40ss@one:26380,[::1]/main/2?replicas=1")
    assert (address.hosts, address.username, address.password) == (
        (("one", 26380), ("::1", 26379)),
        "desk",
        "p@ss",
    )
    assert str(address) == "redis+sentinel://one:26380,[::1]:26379/main/2"
    assert "p@ss" not in repr(address)
