"""A new market from the JSE's daily MTMDetailed files: their rows, and the bond terms that those imply."""
