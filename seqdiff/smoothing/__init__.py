"""Batch MCMC over a whole history."""
