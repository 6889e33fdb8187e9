"""Finding the rows of a table that are totals, means or deviations of the others, by their arithmetic.

Each summary spoils the sums for the next. So a few candidate rows are chosen, and every subset of them is
tried as the set of summaries. That is done on a few columns, the probe, and confirmed on all columns.
"""

from collections.abc import Sequence

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask, slabs
from mwsdsp.reading.layout.name_patterns import MIN_SUMMARY_NAME_LENGTH, is_summary_name

#: The kinds of summary. The two standard deviations are those of a sample and of a population.
KINDS = ("total", "mean", "standard deviation", "standard deviation", "variance", "standard error")

#: A summary is one of at least two other rows, so a table needs at least this many rows to have one.
MIN_TERMS = 2
MIN_ROWS = MIN_TERMS + 1

#: The number of rows that may be summaries, and of columns on which all their subsets are tried.
MAX_CANDIDATES = 9
PROBE_COLUMNS = 16

#: So many first and last rows are candidates before any other row at the bottom is.
TOP_CANDIDATES = 2
BOTTOM_CANDIDATES = 3

#: The candidates of a tall table are chosen on fewer columns, which have about this many cells.
MAX_PROBE_CELLS = 1_000_000

#: At most this many subsets that fit the probe are checked on all columns.
MAX_CONFIRMED_SUBSETS = 3

#: A summary may be off by this fraction beyond its rounding, and one that is named as such by this fraction.
TOLERANCE = 1e-5
NAMED_TOLERANCE = 1e-3

#: A tolerance is widened by this factor, so that an error of exactly half a decimal passes.
TOLERANCE_MARGIN = 1.01

#: A row with any other name must agree in so many digits that chance does it in one table of 10 ** this.
MIN_DIGITS = 3

#: The rounding of the data is judged from this many rows and cells, and up to this many decimals.
ROUNDING_ROWS = 200
ROUNDING_CELLS = 2000
MAX_DECIMALS = 8

#: This is the rounding error of integers.
INTEGER_ROUNDING = 0.5


def find_summary_rows(values: Floats, labels: Sequence[str] | None) -> dict[int, str]:
    """Return the kind of each row that summarises the others, by its position."""
    if len(values) < MIN_ROWS:
        return {}
    with np.errstate(all="ignore"):
        varied = np.flatnonzero(np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))
        if not len(varied):
            return {}
        evenly_spaced = np.unique(np.linspace(0, len(varied) - 1, PROBE_COLUMNS).astype(int))
        return _search_subsets(values, values[:, varied[evenly_spaced]], labels)


def _search_subsets(values: Floats, probe: Floats, labels: Sequence[str] | None) -> dict[int, str]:
    """Return the kinds of the rows in the best subset of candidates that fits the probe and all values."""
    named_rows = [row for row, label in enumerate(labels or ()) if is_summary_name(label)]
    candidates = _choose_candidates(probe, named_rows)
    is_named = np.isin(candidates, named_rows)
    names = [""] * len(candidates)
    if labels:
        names = [labels[row] for row in candidates]
    subsets = _enumerate_subsets(len(candidates))
    subsets = subsets[subsets.sum(axis=1) <= len(values) - MIN_TERMS]

    # These arrays are indexed by kind, subset and candidate.
    agrees, digits = _compare_with_statistics(probe, candidates, subsets, is_named)
    agrees = _discard_coincidences(agrees, digits, names, probe)

    # This array is indexed by subset and candidate.
    is_verified = agrees.any(axis=0) & subsets
    # A median, say, is known by its name, and by the arithmetic of the others holding without it.
    is_explained = (is_verified | is_named | ~subsets).all(axis=1)
    fitting = np.flatnonzero(is_verified.any(axis=1) & is_explained)

    # The best subset has the most verified rows, and then the fewest rows.
    ranked = sorted(fitting, key=lambda subset: (-is_verified[subset].sum(), subsets[subset].sum()))
    for subset in ranked[:MAX_CONFIRMED_SUBSETS]:
        agrees_everywhere, _ = _compare_with_statistics(values, candidates, subsets[[subset]], is_named)
        is_kind = agrees[:, subset] & agrees_everywhere[:, 0]
        if not (is_kind.any(axis=0) | ~is_verified[subset]).all():
            continue
        kind_by_row = {}
        for candidate in np.flatnonzero(subsets[subset]):
            kind = "summary"
            if is_verified[subset, candidate]:
                kind = KINDS[is_kind[:, candidate].argmax()]
            kind_by_row[int(candidates[candidate])] = kind
        return kind_by_row
    return {}


def _enumerate_subsets(count: int) -> Mask:
    """Return a row for each subset of so many items but the empty one, by counting in binary."""
    numbers = np.arange(1, 2**count)
    bits = (numbers[:, None] >> np.arange(count)) & 1
    return bits.astype(bool)


def _discard_coincidences(agrees: Mask, digits: Floats, names: list[str], probe: Floats) -> Mask:
    """Keep the agreements that the candidate's name supports, or that have too many digits for chance."""
    # A name supports only its own kind, and a short name only if some digit agrees.
    has_name_of_kind = np.array([[[is_summary_name(name, kind) for name in names]] for kind in KINDS])
    has_long_name = np.array([len(name) >= MIN_SUMMARY_NAME_LENGTH for name in names])
    is_supported = has_name_of_kind & ((digits > 0) | has_long_name)
    min_digits = MIN_DIGITS + np.log10(len(probe) * len(KINDS))
    is_beyond_chance = agrees & ~is_supported & (digits >= min_digits)
    if is_beyond_chance.any() and not _is_patterned(probe):
        return agrees & (is_supported | is_beyond_chance)
    return agrees & is_supported


def _is_patterned(probe: Floats) -> bool:
    """Return whether the rows are an even series or multiples of one row. One coincidence then fits all."""
    cells = np.nan_to_num(probe / np.nanmax(np.abs(probe)), posinf=0, neginf=0)
    if np.allclose(np.diff(cells, 2, axis=0), 0):
        return True
    return bool(np.linalg.matrix_rank(cells) < min(2, cells.shape[1]))


def _choose_candidates(probe: Floats, named_rows: list[int]) -> Indices:
    """Return the rows named as summaries, those nearest to the statistics, and those at the edges."""
    filled = np.flatnonzero(np.isfinite(probe).any(axis=1))
    column_count = max(2, MAX_PROBE_CELLS // len(probe))
    cells = probe[filled, :column_count]
    cells[~np.isfinite(cells)] = 0
    # The largest row may be a total, which would distort the mean and the deviation.
    largest = int(np.abs(cells).sum(axis=1).argmax())
    rest = cells
    if len(cells) > 1:
        rest = np.delete(cells, largest, axis=0)
    # A total is half of the sum of all rows, since that includes the total itself.
    statistics = (cells.sum(axis=0) / 2, rest.mean(axis=0), rest.std(axis=0))
    nearest = [filled[np.abs(cells - statistic).sum(axis=1).argmin()] for statistic in statistics]

    from_bottom = filled[::-1]
    by_priority = [
        *np.intersect1d(named_rows, filled)[: MAX_CANDIDATES - 1],
        *nearest,
        *from_bottom[:BOTTOM_CANDIDATES],
        *filled[:TOP_CANDIDATES],
        filled[largest],
        *from_bottom[:MAX_CANDIDATES],
    ]
    distinct = list(dict.fromkeys(by_priority))
    return np.array(distinct[:MAX_CANDIDATES], np.intp)


def _estimate_rounding(cells: Floats) -> float:
    """Return half a unit of the last decimal that the cells use, or 0 if they do not seem rounded."""
    cells = cells[np.isfinite(cells)][:ROUNDING_CELLS]
    for decimals in range(MAX_DECIMALS + 1):
        if np.array_equal(cells.round(decimals), cells):
            return 10.0**-decimals / 2
    return 0.0


def _estimate_term_rounding(values: Floats, candidates: Indices, is_other: Mask, is_named: Mask) -> float:
    """Return the rounding error of the rows that are summarised, which a summary often predates."""
    if is_other.any():
        rounding = _estimate_rounding(values[is_other][:ROUNDING_ROWS])
    else:  # All rows are candidates, so one that is not named as a summary is taken, if there is one.
        rounding = _estimate_rounding(values[candidates[np.argsort(is_named)[:1]]])
    if rounding >= INTEGER_ROUNDING:  # Integers are seldom rounded numbers.
        return 0.0
    return rounding


def _stack_powers(cells: Floats) -> Floats:
    """Return the powers 0, 1 and 2 of the cells, with 0 for each that is not finite."""
    present = np.isfinite(cells)
    cells = np.where(present, cells, 0)
    return np.array([present, cells, cells * cells])


def _mark_first_occurrences(row: Floats) -> Mask:
    """Return a mask of the cells whose value does not occur further left."""
    _, first_positions = np.unique(row, return_index=True)
    return np.isin(np.arange(len(row)), first_positions)


def _compare_with_statistics(
    values: Floats, candidates: Indices, subsets: Mask, is_named: Mask
) -> tuple[Mask, Floats]:
    """Compare each candidate with each statistic of the rows outside each subset.

    Return whether they agree, and in how many digits. Both arrays are indexed by kind, subset and candidate.
    """
    candidate_rows = values[candidates]
    is_other = ~np.isin(np.arange(len(values)), candidates)
    other_sums = sum(_stack_powers(values[slab][is_other[slab]]).sum(axis=1) for slab in slabs(values))
    power_sums = (~subsets @ _stack_powers(candidate_rows)) + np.asarray(other_sums)[:, None]
    # From here on, arrays are indexed by subset, candidate and column.
    count, total, squares = power_sums[:, :, None]
    variance = np.maximum(squares - total * total / count, 0) / (count - 1)
    deviation = np.sqrt(variance)
    mean = total / count
    population_deviation = np.sqrt(variance * (count - 1) / count)
    standard_error = deviation / np.sqrt(count)
    statistics = (total, mean, deviation, population_deviation, variance, standard_error)

    term_rounding = _estimate_term_rounding(values, candidates, is_other, is_named)
    own_rounding = np.array([_estimate_rounding(row) for row in candidate_rows])[:, None]
    relative_tolerance = np.where(is_named, NAMED_TOLERANCE, TOLERANCE)[:, None]
    own_tolerance = own_rounding + np.abs(candidate_rows) * relative_tolerance
    # The rounding of the terms adds up in a total, and is scaled in a variance.
    error_growth = {"total": 2 * np.sqrt(count), "variance": 2 * deviation}

    # The odds against a chance agreement are the range in which a cell could lie, over the tolerance.
    # A constant row can equal a mean by the way the table was scaled, and a twin a total of one term.
    own_deviation = np.nan_to_num(np.nanstd(candidate_rows, axis=1, keepdims=True))
    usual_range = np.minimum(deviation, own_deviation)
    has_several_terms = ~np.isclose(total * total, squares, atol=0)
    total_range = np.minimum(deviation * np.sqrt(count), np.abs(total)) * has_several_terms
    # A value that repeats within a row is evidence only once.
    is_first = np.array([_mark_first_occurrences(row) for row in candidate_rows])

    agrees = []
    digits = []
    for kind, statistic in zip(KINDS, statistics, strict=True):
        tolerance = TOLERANCE_MARGIN * own_tolerance + error_growth.get(kind, 1) * term_rounding
        is_close = np.abs(candidate_rows - statistic) <= tolerance
        is_consistent = is_close | np.isnan(candidate_rows) | (count < MIN_TERMS)
        agrees.append(is_consistent.all(axis=2) & is_close.any(axis=2))
        chance_range = total_range if kind == "total" else usual_range
        odds = np.fmax(chance_range / (2 * tolerance), 1)
        digits.append(np.log10(odds, where=is_close & is_first, out=np.zeros(is_close.shape)).sum(axis=2))
    return np.array(agrees), np.array(digits)
