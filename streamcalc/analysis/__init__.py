"""Questions that an analyst asks of a market, answered by running the engine."""
