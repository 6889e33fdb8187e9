"""`discover` finds the modules of a raw expression table, with a significance and a stability for each.

This file imports nothing, since `mwsdsp.instance` uses the scoring and must not load the search with it.
"""
