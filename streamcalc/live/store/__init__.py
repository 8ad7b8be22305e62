"""The journal in Redis: its entries, the state that they add up to, the lease, the archive and readers."""
