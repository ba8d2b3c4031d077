"""Affine term structure models: latent factors, seen through yields with pricing errors."""
