"""A program written against a release keeps working. The files beside this one are never edited."""

from pathlib import Path

from tests.released.surface import surface

RELEASED = {fact for path in Path(__file__).parent.glob("*.txt") for fact in path.read_text().splitlines()}


def broken(released, present):
    """What has gone or changed, and what a released command, function or message newly needs."""
    subjects = {fact.partition(": ")[0] for fact in released}
    lost = {fact for fact in released - present if " NEEDS " not in fact}
    needed = {
        fact for fact in present - released if " NEEDS " in fact and fact.partition(": ")[0] in subjects
    }
    return sorted(lost | needed)


def test_nothing_that_was_released_has_gone(real_servers):
    assert not (faults := broken(RELEASED, surface(real_servers.mqtt, real_servers.redis))), "\n".join(faults)


def test_additions_pass_but_losses_and_new_demands_do_not():
    released = {"command a: --x takes a value", "command a: NEEDS --x"}
    assert not broken(released, {"command a: --x takes a value", "command b: NEEDS --y"})
    assert broken(released, {"command a: NEEDS --y"}) == [
        "command a: --x takes a value",
        "command a: NEEDS --y",
    ]
