"""The transition density of a diffusion with one state, after Durham and Gallant (2001)."""
