"""Users' files: `tables` turns bytes into cells, `market` reads a folder, `ticks` reads tick files."""
