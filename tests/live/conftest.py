import pytest

from tests.live.subscriber import Subscriber
from tests.markets.live import write_folder


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "market")


@pytest.fixture
def connect():
    """connect(url) is a Desk."""
    desks = []

    def connected(*args, **options):
        desks.append(Subscriber(*args, **options))
        return desks[-1]

    yield connected
    for desk in desks:
        desk.close()


@pytest.fixture(params=["servers", "real_servers"], ids=["embedded", "mosquitto"])
def any_servers(request):
    return request.getfixturevalue(request.param)
