"""Filters for yield curves."""
