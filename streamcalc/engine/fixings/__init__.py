"""A composite's noon and closing fixings.

`checkpoints` strikes them on their `fixing_quotes`, and again when late data comes. `revisions` numbers
what is published, and `contributions` says which bonds moved an index.
"""
