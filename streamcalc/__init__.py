"""An open real-time calculator for bond indices. Its levels are unofficial."""
