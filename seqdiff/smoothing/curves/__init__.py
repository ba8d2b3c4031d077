"""Batch MCMC for yield curves."""
