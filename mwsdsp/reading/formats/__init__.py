"""The first stage of reading. Each module turns one kind of source into rows of cells or into an array."""
