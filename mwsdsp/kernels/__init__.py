"""All Numba code, and its loading. Each kernel is a fast special case of a model."""
