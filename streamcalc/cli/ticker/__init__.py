"""The terminal ticker of `watch` and `demo`: what it remembers, how it is drawn, and its loop."""
