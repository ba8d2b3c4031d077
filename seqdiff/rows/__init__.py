"""From stamps and values to checked rows, for every method."""
