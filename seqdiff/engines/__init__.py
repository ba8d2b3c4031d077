"""Engines: each turns a checked row into estimates, for the shell in `seqdiff.filters`."""
