"""Users' files.

`tables` turns bytes into cells, `market` reads a folder, `ticks` reads tick files, and `daily` builds a new
folder from the JSE's daily files.
"""
