"""Parts the engine's alerts from its levels and fixings. It is here to be compiled."""

from typing import Any, Final

from streamcalc.messages import Alert, Fixing, Level

_ALERT: Final = Alert


def without_alerts(outputs: list[Any]) -> tuple[list[Level | Fixing], list[Alert]]:
    """The outputs are typed loosely, or compiled code would check each one against every class."""
    alerts = [output for output in outputs if type(output) is _ALERT]
    return [output for output in outputs if type(output) is not _ALERT] if alerts else outputs, alerts
