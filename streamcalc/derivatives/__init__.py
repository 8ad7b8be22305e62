"""Index futures, bond forwards and hedges: arithmetic on what the engine knows, by our own conventions."""
