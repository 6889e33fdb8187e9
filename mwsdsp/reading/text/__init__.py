"""The modules that turn bytes into lines, lines into cells, and cells into numbers."""
