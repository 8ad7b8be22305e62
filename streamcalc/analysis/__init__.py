"""Questions that an analyst asks of a market, answered by running the engine.

`replay` runs it over files, and `replayed` stops it at a chosen moment. `check`, `price`, `returns`,
`reconcile`, `whatif` and `factsheet` each answer one question, and `rows` makes plain rows of the answers.
"""
