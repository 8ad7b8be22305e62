"""Real servers on free loopback ports, as fixtures."""
