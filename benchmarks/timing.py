"""Processor time, which other work on the machine disturbs less than it does the clock."""

import time


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def best(rounds, *measures):
    """The least figure of each. They are taken in turn, so that a noisy spell falls on all alike."""
    return [min(runs) for runs in zip(*([one() for one in measures] for _ in range(rounds)), strict=True)]
