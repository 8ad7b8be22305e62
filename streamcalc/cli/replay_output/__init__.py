"""A replay's levels and fixings, written as they come: one writer for each format."""
