"""Filters given the parameters, for many parameter vectors side by side."""
