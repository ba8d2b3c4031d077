"""Exact, approximate and simulated likelihoods, and their maximisation."""
