"""Studies: instances x configurations x seeds, each run in its own process. See docs/experiments.md."""
