"""The ticker page, its JSON API, health and metrics, and the report of a replay.

`server` serves the routes of `app` and `index_routes`. Their `answers` come from an `overview` of the running
engine or, for a past day, from a `journal_process`. `event_stream` keeps the page in `static/` up to date.
"""
