"""The yields of bonds that have no recent quote, or that are quoted by spread.

Quotes are grouped in `rounds`, which move the `curve`, which `followers` follow. `yields` applies that at
a fixing, and `live_yields` and `repricing` after each tick.
"""
