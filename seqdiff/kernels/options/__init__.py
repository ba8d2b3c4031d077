"""Option prices under affine models, and their fit to a row of quotes."""
