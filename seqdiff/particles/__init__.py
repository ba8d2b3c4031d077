"""Weighted particles, their moves, and the two algorithms that take them to an observation."""
