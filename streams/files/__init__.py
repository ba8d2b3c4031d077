"""Reading files: bytes become a table of text cells, and the table a series."""
