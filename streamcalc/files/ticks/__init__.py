"""Tick files and recordings, as tables or JSON Lines, put in time order."""
