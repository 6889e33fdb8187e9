"""Tests of whether the values of a row or a column look like identifiers rather than measurements."""

import numpy as np

from mwsdsp.blocks import Floats, Mask

#: A column repeats, as a key of a long table does, if at most this fraction of its cells are distinct.
MAX_DISTINCT_KEY_FRACTION = 0.8

#: Two keys tell the records apart if at least this fraction of their pairs are distinct.
MIN_DISTINCT_PAIR_FRACTION = 0.9

#: Fewer integers than this are distinct, or in order, too often by chance.
MIN_CONVINCING_COUNT = 6


def has_fraction(values: Floats) -> Mask:
    """Return a mask of the values that have a fractional part. Missing values have none."""
    return values > np.floor(values)


def are_integers(values: Floats) -> bool:
    """Return whether no value has a fractional part."""
    return not has_fraction(values).any()


def is_increasing(values: Floats) -> bool:
    """Return whether each value is above the one before."""
    return bool(np.all(values[1:] > values[:-1]))


def is_counter(values: Floats) -> bool:
    """Return whether the values count up from 0 or 1."""
    if len(values) == 0 or values[0] not in (0, 1):
        return False
    return np.array_equal(values, values[0] + np.arange(len(values)))


def is_group_counter(values: Floats) -> bool:
    """Return whether the values count up through several groups of records, as 1, 1, 2, 3, 3, 3 does."""
    steps = np.diff(values)
    if not np.isin(steps, (0, 1)).all():
        return False
    return bool(MIN_CONVINCING_COUNT // 2 <= steps.sum() <= MAX_DISTINCT_KEY_FRACTION * len(steps))


def could_be_identifiers(values: Floats) -> bool:
    """Return whether the values are distinct integers, of which none is negative."""
    return are_integers(values) and bool(np.all(values >= 0)) and len(set(values.tolist())) == len(values)


def look_like_identifiers(values: Floats, others: Floats) -> bool:
    """Return whether ``values`` could be identifiers, and also stand out from the cells ``others``."""
    if len(values) < 2 or not others.size or not could_be_identifiers(values):
        return False
    if len(values) >= MIN_CONVINCING_COUNT:
        return is_increasing(values) or not are_integers(others) or not np.any(others >= values.min())
    if not is_increasing(values):
        return False
    return not are_integers(others) or (len(values) > 2 and is_counter(values))
