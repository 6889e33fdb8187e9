"""The search for good solutions under a user's models."""
