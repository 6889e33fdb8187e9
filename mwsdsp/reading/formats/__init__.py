"""The first stage: one module for each kind of file or object, which gives rows of cells or an array."""
