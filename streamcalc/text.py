"""Text for messages: safe to show, and short."""


def printable(text: str) -> str:
    """Users' text must not reach a terminal or a log as control codes."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else "?" for character in text)


def listed(items: list[str], most: int = 5) -> str:
    """The first few, and a count of the rest."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")
