"""Calendars, bond terms and prices. Nothing here knows about indices."""
