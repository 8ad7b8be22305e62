"""What the families' lists of bonds have in common."""

from typing import Literal


def change_of(was_held: bool, is_listed: bool) -> Literal["in", "out", "stays", "excluded"]:
    return ("stays" if was_held else "in") if is_listed else ("out" if was_held else "excluded")
