"""The check of an answer in the user's own models. It shares no code with their reading."""
