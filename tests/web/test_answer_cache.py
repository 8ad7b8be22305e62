import asyncio
from types import SimpleNamespace

import pytest

from streamcalc.web import answer_cache
from streamcalc.web.answer_cache import AnswerCache


@pytest.fixture
def clock(monkeypatch):
    """Time that moves only by work and by the cache's own pauses."""
    clock = SimpleNamespace(now=0.0)

    async def sleep(seconds):
        clock.now += seconds
        await asyncio.sleep(0)

    monkeypatch.setattr(answer_cache, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(answer_cache, "asyncio", SimpleNamespace(sleep=sleep, Lock=asyncio.Lock))
    return clock


async def test_many_askers_share_one_answer_until_it_is_old_or_its_version_changes(clock):
    shared, counter = AnswerCache(), iter(range(100))

    def ask(version):
        return shared.get("key", lambda: next(counter), seconds=1, version=version)

    assert await asyncio.gather(*(ask("a") for _ in range(50))) == [0] * 50
    assert await ask("b") == 1
    clock.now += 0.9
    assert await ask("b") == 1
    clock.now += 0.2
    assert await ask("b") == 2


@pytest.mark.parametrize("fails", [False, True])
async def test_queries_take_a_twentieth_of_the_time_however_many_differ(clock, fails):
    def work():
        clock.now += 0.01
        if fails:
            raise ValueError

    shared = AnswerCache()
    await asyncio.gather(*(shared.get(key, work, seconds=1) for key in range(1000)), return_exceptions=True)
    assert 10 / clock.now == pytest.approx(0.05, rel=0.02)


async def test_only_so_many_answers_are_kept(clock):
    shared, counter = AnswerCache(), iter(range(1000))
    for key in range(answer_cache.KEPT + 1):
        await shared.get(key, lambda: next(counter), seconds=1)
    assert await shared.get(1, lambda: "again", seconds=1) == 1
    assert await shared.get(0, lambda: "again", seconds=1) == "again"
