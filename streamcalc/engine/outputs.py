"""Sorting the engine's outputs."""

from streamcalc.messages import Alert, Fixing, Level, Output


def without_alerts(outputs: list[Output]) -> tuple[list[Level | Fixing], list[Alert]]:
    messages: list[Level | Fixing] = [output for output in outputs if not isinstance(output, Alert)]
    return messages, [output for output in outputs if isinstance(output, Alert)]
