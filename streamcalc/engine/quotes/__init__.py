"""Which tick counts.

The `book` keeps each code's latest quote, and holds a tick that `jumps`. `precedence` orders two quotes,
`sequences` finds lost and repeated ticks, and `coverage` notices a feed that quotes too few bonds.
`alerts` names a quote for people, and says why one is impossible.
"""
