"""The dual descent and its working set under a user's models."""
