"""The default method."""

from mwsdsp.methods.cg import column_generation as auto

__all__ = ["auto"]
