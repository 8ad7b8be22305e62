"""When the backlog counts as taken, on a broker that keeps no order between topics."""

import datetime as dt

from streamcalc.events import Ticks
from streamcalc.live.service.timekeeping import LONGEST_WAIT_SECONDS, Barrier
from streamcalc.messages import Tick
from tests.markets.live import at

START = at(6, "12:01")
TURN = 0.125


class Scene:
    """The broker and the clock. Each turn brings a tick of the age given, or none."""

    resumed = True

    def __init__(self, **options):
        self.seconds, self.refused, self.sent = 0.0, {}, []
        self.barrier = Barrier(self, "sync", self, **options)

    def now(self):
        return START + dt.timedelta(seconds=self.seconds)

    def monotonic(self):
        return self.seconds

    def publish(self, topic, payload, qos):
        self.sent.append(payload)
        return 1

    def turn(self, age=None):
        self.seconds += TURN
        ticks = [] if age is None else [Ticks([Tick(self.now() - dt.timedelta(seconds=age), "R186", 8.0)])]
        syncs, self.sent = self.sent, []
        self.barrier.hear([] if self.refused else syncs, ticks, [1] if syncs and not self.refused else [])

    def seconds_to_clear(self, ages, then=None):
        asked, ages = self.seconds, iter(ages)
        self.barrier.ask(self.now())
        while self.barrier.waiting:
            self.turn(next(ages, then))
        return self.seconds - asked


def test_a_backlog_that_our_message_overtook_is_waited_for():
    slow_start, backlog = [None] * 4, [600, 0] * 20  # with live ticks among it
    assert Scene().seconds_to_clear(slow_start + backlog, then=0) == 43 * TURN + 1


def test_a_service_that_has_kept_up_does_not_wait():
    scene = Scene()
    for _ in range(20):
        scene.turn(age=0.1)
    assert scene.seconds_to_clear([], then=0.1) == TURN


def test_a_feed_that_always_runs_late_delays_a_fixing_only_so_long():
    assert Scene().seconds_to_clear([], then=900) == TURN + LONGEST_WAIT_SECONDS


def test_a_broker_that_keeps_order_is_believed():
    assert Scene(in_order=True).seconds_to_clear([], then=900) == TURN


def test_with_our_message_refused_a_quiet_second_stands_in():
    scene = Scene()
    scene.refused = {"sync": "Not authorized"}
    assert scene.seconds_to_clear([600] * 400) == 400 * TURN + 1
