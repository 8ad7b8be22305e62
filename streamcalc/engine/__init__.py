"""The calculator as a state machine: events in; levels, fixings and alerts out.

`engine` says what each event does, and `dispatcher` puts ticks and timed events in order. Each `composite`
passes a tick through `quotes/` and `estimates/` to its live `levels`, and keeps its `fixings/`.
`reference/` takes marks, rates and the market folder. `queries` read it, and `snapshot` stores it.

Nothing from here down does I/O, reads a clock or draws a random number, and nothing here knows a
methodology.
"""

from streamcalc.engine.engine import Engine

__all__ = ["Engine"]
