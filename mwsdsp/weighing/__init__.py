"""From expression values to the weights of `mwsdsp.discover`: the recipe, and what it does."""
