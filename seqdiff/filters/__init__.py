"""Filters: one observation in, one estimate out."""
