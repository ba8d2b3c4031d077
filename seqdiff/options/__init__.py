"""Option prices, and vendors' chains as tables that a model can read."""
