"""Data drawn from a model, with the true states beside them."""
