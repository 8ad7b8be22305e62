"""The ticker page, its JSON API, health and metrics, and the report of a replay."""
