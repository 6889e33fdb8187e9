"""Reference answers that share no code with the package."""

import itertools

import numpy as np


def optimum(matrix, k):
    """Try every K-tuple of column sets; each row then takes its best disjoint subset of them."""
    matrix = np.asarray(matrix, float)
    matrix = matrix.T if matrix.shape[0] < matrix.shape[1] else matrix
    count = matrix.shape[1]
    sums = np.array(
        [matrix[:, [j for j in range(count) if code >> j & 1]].sum(axis=1) for code in range(2**count)]
    )
    tuples = np.array(list(itertools.combinations_with_replacement(range(2**count), k)))
    best = np.zeros((len(tuples), len(matrix)))
    for size in range(1, k + 1):
        for subset in itertools.combinations(range(k), size):
            union = np.bitwise_or.reduce(tuples[:, subset], axis=1)
            disjoint = union == tuples[:, subset].sum(axis=1)
            np.maximum(best, sums[union * disjoint], out=best)
    return float(best.sum(axis=1).max())


def check(matrix, k, result, best=None):
    """Assert that the result is a solution of its stated weight, and that its bound holds."""
    matrix = np.asarray(matrix, float)
    best = optimum(matrix, k) if best is None else best
    cover = np.zeros(matrix.shape, int)
    for each in result.submatrices:
        assert each.rows and each.columns
        cover[np.ix_(each.rows, each.columns)] += 1
    assert len(result.submatrices) <= k
    assert cover.max() <= 1
    assert np.isclose(matrix[cover == 1].sum(), result.objective, rtol=1e-12, atol=0)
    assert result.upper_bound >= best * (1 - 1e-14)
    assert min(result.bounds.values()) >= best * (1 - 1e-14)


def small_case(seed, rows=(4, 9), columns=(4, 6)):
    """A matrix and K. The kinds take turns: real, few values with ties, binary, and with forbidden cells."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(*rows), rng.integers(*columns)
    matrix = [
        rng.normal(0.2, 1, shape),
        rng.integers(-3, 4, shape).astype(float),
        rng.choice([-1.0, 1.0], shape, p=[0.4, 0.6]),
        np.where(rng.random(shape) < 0.15, -np.inf, rng.normal(0.5, 1, shape)),
    ][seed % 4]
    return (matrix.T if seed % 3 == 0 else matrix), int(rng.integers(2, 4))


def separate_blocks(seed):
    """A matrix of two separate blocks, and their weights. Duals of 0 leave a proof for K = 2 no slack."""
    matrix = np.full((5, 4), -9.0)
    matrix[:3, :2], matrix[3:, 2:] = np.split(np.random.default_rng(seed).uniform(1, 2, (5, 2)), [3])
    return matrix, [matrix[:3, :2].sum(), matrix[3:, 2:].sum()]


def net(matrix, rows, columns, rules):
    costs = rules.get("row_cost", 0) * len(rows) + rules.get("column_cost", 0) * len(columns)
    return np.asarray(matrix, float)[np.ix_(rows, columns)].sum() - costs


def fits(rows, columns, rules):
    sides = (("rows", rows), ("columns", columns))
    return all(rules.get(f"min_{n}", 1) <= len(lines) <= rules.get(f"max_{n}", 10**9) for n, lines in sides)


def clash(first, second, rules):
    row, column = (bool(set(ours) & set(theirs)) for ours, theirs in zip(first, second, strict=True))
    return {None: row and column, "rows": row, "columns": column, "both": row or column}[
        rules.get("exclusive")
    ]


def ruled_optimum(matrix, k, rules, allows=lambda rows, columns: True, together=lambda blocks: True):
    """Try every set of blocks. ``allows`` judges a block, and ``together`` a solution or any part of it."""

    def subsets(count):
        return [lines for size in range(1, count + 1) for lines in itertools.combinations(range(count), size)]

    blocks = [b for b in itertools.product(*map(subsets, np.shape(matrix))) if fits(*b, rules) and allows(*b)]
    valued = sorted(((net(matrix, *block, rules), block) for block in blocks), reverse=True)
    best = 0.0

    def extend(chosen, total, options):
        nonlocal best
        best = max(best, total)
        for place, (value, block) in enumerate(options if len(chosen) < k else ()):
            if value <= 0 or total + (k - len(chosen)) * value <= best:
                break
            if together([*chosen, block]):
                rest = options[place + 1 :] if len(chosen) + 1 < k else ()
                extend([*chosen, block], total + value, [o for o in rest if not clash(block, o[1], rules)])

    extend([], 0.0, [each for each in valued if each[0] > 0])
    return best


def check_ruled(matrix, k, rules, result, best, exact=True):
    """Assert that the result keeps the rules, that its bound holds and, if ``exact``, that it is optimal."""
    blocks = [(each.rows, each.columns) for each in result.submatrices]
    assert len(blocks) <= k and all(fits(*block, rules) for block in blocks)
    assert not any(clash(*pair, rules) for pair in itertools.combinations(blocks, 2))
    assert np.isclose(sum(net(matrix, *block, rules) for block in blocks), result.objective)
    assert min(result.bounds.values()) >= best - 1e-12
    if exact:
        assert (result.status, round(result.objective, 3)) == ("optimal", round(best, 3)), result.warnings


def ruled_case(seed, most=(5, 4)):
    """A matrix, K and a random mix of rules. Some matrices have twin lines, and half are wide."""
    rng = np.random.default_rng([seed, 1])
    matrix, k = small_case(seed, (3, most[0] + 1), (3, most[1] + 1))
    if rng.random() < 0.3:
        matrix[-1], matrix[:, -1] = matrix[0], matrix[:, 0]
        matrix[-1, -1] = matrix[0, 0]
    matrix = matrix.T if rng.random() < 0.5 else matrix
    choices = {"exclusive": ["rows", "columns", "both"], "row_cost": [0.3, 1, 2.5], "column_cost": [0.25, 1]}
    choices |= {
        f"{end}_{side}": sizes
        for side in ("rows", "columns")
        for end, sizes in (("min", [2, 3]), ("max", [1, 2, 3]))
    }
    rules = {
        name: values[rng.integers(len(values))] for name, values in choices.items() if rng.random() < 0.3
    }
    for side in ("rows", "columns"):
        if rules.get(f"min_{side}", 1) > rules.get(f"max_{side}", 9):
            del rules[f"min_{side}"]
    return matrix, 1 if rng.random() < 0.15 else k, rules or {"max_rows": 2}


def covered(matrix, blocks, rules):
    """The objective where submatrices may overlap."""
    cells = np.zeros(np.shape(matrix), bool)
    for rows, columns in blocks:
        cells[np.ix_(rows, columns)] = True
    return np.asarray(matrix, float)[cells].sum() + sum(net(np.zeros(cells.shape), *b, rules) for b in blocks)


def overlap_optimum(matrix, k, rules, allows=lambda rows, columns: True):
    """Grow every union of up to K blocks, as a bit mask of its cells, at its least cost."""
    count, width = np.shape(matrix)

    def subsets(lines):
        return [each for size in range(1, lines + 1) for each in itertools.combinations(range(lines), size)]

    blocks = [b for b in itertools.product(subsets(count), subsets(width)) if fits(*b, rules) and allows(*b)]
    codes = np.arange(2 ** (count * width))
    paid = np.where(codes, -np.inf, 0)
    for _ in range(k):
        reached = np.flatnonzero(np.isfinite(paid))
        before = paid[reached]
        for rows, columns in blocks:
            code = sum(1 << i * width + j for i in rows for j in columns)
            np.maximum.at(paid, reached | code, before + net(np.zeros((count, width)), rows, columns, rules))
    reached = np.flatnonzero(np.isfinite(paid))
    cells = reached[:, None] >> np.arange(count * width) & 1
    return float((np.where(cells, np.ravel(matrix), 0).sum(axis=1) + paid[reached]).max())
