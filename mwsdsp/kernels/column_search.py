"""Compiled depth-first search for the best sets of columns."""

from mwsdsp.kernels.compiling import Doubles, Doubles2, Flags2, Integers, Integers2, kernel


@kernel
def _chord_bound(columns: Doubles2, gains: Doubles2, losses: Doubles2, sums: Doubles2, depth: int) -> float:
    """Bound a subtree by the chord of each row's max(0, sum): the per-row Big-M relaxation."""
    count, rows = columns.shape
    slopes = count + 1  # The last line of sums is scratch space.
    bound = 0.0
    for i in range(rows):
        high = max(sums[depth, i] + gains[depth, i], 0.0)
        low = min(sums[depth, i] + losses[depth, i], 0.0)
        slope = high / (high - low + 1e-300)
        sums[slopes, i] = slope
        bound += slope * (sums[depth, i] - low)
    for j in range(depth, count):
        pull = 0.0
        for i in range(rows):
            pull += sums[slopes, i] * columns[j, i]
        bound += max(pull, 0.0)
    return bound


@kernel
def _leaf_value(sums: Doubles2, path: Integers2, rules: Integers2, depth: int) -> float:
    for r in range(len(rules)):
        taken = path[0, rules[r, 1]] + path[0, rules[r, 2]]
        if taken == (1 if rules[r, 3] else 2):
            sums[depth, rules[r, 0]] = 0.0
    value = 0.0
    for i in range(sums.shape[1]):
        value += max(sums[depth, i], 0.0)
    return value


@kernel
def search_columns(
    columns: Doubles2,
    gains: Doubles2,
    losses: Doubles2,
    rules: Integers2,
    best_only: bool,
    sums: Doubles2,
    path: Integers2,
    cursor: Integers,
    floor: Doubles,
    sets: Flags2,
    values: Doubles,
    work: float,
) -> bool:
    """Go on for about ``work`` multiplications, and return whether the tree is exhausted.

    ``gains[d]`` and ``losses[d]`` hold each row's positive and negative sum over the columns from d on, and
    ``sums[d]`` its sum over the taken columns before d. ``path[0, d]`` says whether column d is taken and
    ``path[1, d]`` how many of its two branches were tried. ``cursor`` holds the depth and the next place in
    ``sets`` and ``values``. Sets above ``floor`` go there; once they are full, the oldest is overwritten
    if ``best_only``, and otherwise the search ends, which the caller sees from the full list.
    """
    count, rows = columns.shape
    depth = cursor[0]
    while depth >= 0 and work > 0:
        work -= 4 * rows + 30
        if depth == count:
            value = _leaf_value(sums, path, rules, depth)
            if value > floor[0]:
                place = cursor[1] % len(values)
                cursor[1] += 1
                values[place] = value
                for j in range(count):
                    sets[place, j] = path[0, j] == 1
                if best_only:
                    floor[0] = value
                elif cursor[1] == len(values):
                    return True
            depth -= 1
            continue
        tried = path[1, depth]
        if tried == 0:
            work -= rows * (count - depth)
            if _chord_bound(columns, gains, losses, sums, depth) <= floor[0]:
                tried = 2
            else:
                pull = 0.0
                for i in range(rows):
                    pull += sums[count + 1, i] * columns[depth, i]
                path[0, depth] = 0 if pull > 0 else 1
        if tried == 2:
            path[1, depth] = 0
            depth -= 1
            continue
        path[1, depth] = tried + 1
        path[0, depth] = 1 - path[0, depth]
        share = float(path[0, depth])
        for i in range(rows):
            sums[depth + 1, i] = sums[depth, i] + share * columns[depth, i]
        depth += 1
    cursor[0] = depth
    return depth < 0
