"""This package turns expression values into the scores and weights of `mwsdsp.discover`.

An `Instance` holds such scores and the reports draw them, so nothing here may import either of those.
"""
