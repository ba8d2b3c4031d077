"""The loop of `seqdiff filter`: one feed in, a filter for each symbol, and rows out."""
