"""Users' own models: reading each one whole, and checking an answer against it."""
