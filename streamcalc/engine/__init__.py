"""The calculator as a state machine: events in; levels, fixings and alerts out.

`dispatcher` orders ticks and timed events; each `composite` has a quote `book`, live `levels` and its
`fixings`; `intake` takes marks and reference data; `queries` answer questions.

Nothing from here down does I/O, reads a clock or draws a random number, and nothing here knows a
methodology.
"""

from streamcalc.engine.engine import Engine

__all__ = ["Engine"]
