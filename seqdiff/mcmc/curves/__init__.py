"""Markov chain Monte Carlo for yield curves. Lanes are chains."""
