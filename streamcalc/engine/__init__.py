"""The calculator as a state machine: events in; levels, fixings and alerts out.

Nothing from here down does I/O, reads a clock or draws a random number, and nothing here knows a
methodology.
"""

from streamcalc.engine.engine import Engine

__all__ = ["Engine"]
