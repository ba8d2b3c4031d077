"""Moves on a stretch of path and on the parameters, for any number of chains side by side."""
