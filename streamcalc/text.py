"""Text that came from outside, made safe to show."""


def printable(text: str) -> str:
    """Users' text must not reach a terminal or a log as control codes."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else "?" for character in text)
