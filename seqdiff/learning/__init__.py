"""Rules by which a particle filter learns its parameters, one in each file."""
