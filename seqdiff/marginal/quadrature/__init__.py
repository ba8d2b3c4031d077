"""Latent states integrated out on a lattice, by a method that is smooth in the parameters."""
