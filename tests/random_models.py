"""Random models of each role. Each is drawn with its meaning in plain Python, for brute force."""

import itertools
from collections import namedtuple

import numpy as np
import pyomo.environ as pyo
from brute import clash, fits, net
from pyomo.gdp import Disjunction

from mwsdsp.models.big_m import big_m_model
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.models.tight import tight_model

#: Whole coefficients on the rows, the columns, the cells and the submatrix itself, and a limit.
Form = namedtuple("Form", "rows columns cells count limit")

#: The settings of a solve, and what they mean for one block, for all blocks, and for the objective.
Drawn = namedtuple(
    "Drawn",
    "settings each together bonus",
    defaults=[lambda *_: True, lambda _: True, lambda _: 0],
)

RULES = [{}, {}, {}, {"row_cost": 0.5}, {"exclusive": "rows"}, {"exclusive": "columns"}, {"min_rows": 2}]
RULES += [{"max_columns": 2, "column_cost": 1}]


def draw_case(rng):
    matrix = rng.normal(1, 3, [(3, 4), (4, 3), (3, 3)][rng.integers(3)]).round(rng.choice([0, 1, 9]))
    if rng.random() < 0.2:
        matrix[0, 1] = -np.inf
    return matrix, int(rng.choice([1, 2, 2, 2])), RULES[rng.integers(len(RULES))]


def draw_form(rng, shape, kinds=None):
    kinds = kinds or ["rows", "columns", "rows columns", "cells", "rows columns cells"][rng.integers(5)]
    sizes = {"rows": shape[0], "columns": shape[1], "cells": shape}
    parts = [
        rng.integers(-1, 3, size) * (name in kinds) * (rng.random(size) < 0.7) for name, size in sizes.items()
    ]
    return Form(*parts, int(rng.integers(-1, 2)), int(rng.integers(0, 4)))


def used(form, rows, columns):
    cells = form.cells[np.ix_(rows, columns)].sum()
    return form.rows[list(rows)].sum() + form.columns[list(columns)].sum() + cells + form.count


def stated(form, row, column, cell, count=1):
    """The form in any terms that can be added. The first keeps it from being a bare number."""
    terms = [0 * row(0), form.count * count]
    terms += [int(a) * row(i) for i, a in enumerate(form.rows) if a]
    terms += [int(a) * column(j) for j, a in enumerate(form.columns) if a]
    return sum([*terms, *(int(a) * cell(*at) for at, a in np.ndenumerate(form.cells) if a)])


def draw_pyomo_pricing(rng, matrix):
    first, second = draw_form(rng, matrix.shape), draw_form(rng, matrix.shape, "rows columns")
    third, kind = draw_form(rng, matrix.shape, "columns"), rng.integers(8)

    def model(*arguments):
        m = mssp_model(*arguments)

        def of(form):
            row, column = m.takes_row.__getitem__, m.takes_col.__getitem__
            return stated(form, row, column, lambda i, j: row(i) * column(j))

        match kind:
            case 0:
                m.max_cols = pyo.Constraint(expr=of(first) <= first.limit)
            case 1:
                m.mine = Disjunction(expr=[[of(second) <= second.limit], [of(third) >= third.limit]])
            case 2:
                m.half = pyo.Var(domain=pyo.Integers)
                m.mine = pyo.Constraint(expr=of(second) == 2 * m.half)
            case 3:
                m.mine = pyo.SOSConstraint(var=m.takes_col, sos=2)
            case 4:
                m.inner = pyo.Block()
                m.inner.mine = pyo.Constraint(expr=m.takes_row[0] == m.takes_row[2])
                m.takes_col[1].fix(first.limit % 2)
            case 5:
                m.mine = pyo.Constraint(
                    expr=sum(m.covers[cell] for cell in m.LOSSES) + 0 * m.takes_row[0] <= 0
                )
                m.more = pyo.Constraint(expr=of(third) <= third.limit)
            case 6:
                m.mine = pyo.LogicalConstraint(expr=pyo.lor(*(truth(m, j) for j in (0, 2))))
            case 7:
                m.mine = pyo.Constraint(expr=m.total_profit.expr <= 6.25)
        return m

    def truth(m, j):
        m.add_component(f"truth{j}", boolean := pyo.BooleanVar())
        boolean.associate_binary_var(m.takes_col[j])
        return boolean

    meanings = [
        lambda r, c: used(first, r, c) <= first.limit,
        lambda r, c: used(second, r, c) <= second.limit or used(third, r, c) >= third.limit,
        lambda r, c: used(second, r, c) % 2 == 0,
        lambda r, c: c[-1] - c[0] <= 1,
        lambda r, c: (0 in r) == (2 in r) and (1 in c) == first.limit % 2,
        lambda r, c: matrix[np.ix_(r, c)].min() >= 0 and used(third, r, c) <= third.limit,
        lambda r, c: 0 in c or 2 in c,
        lambda r, c: matrix[np.ix_(r, c)].sum() <= 6.25,
    ]
    return Drawn({"pricing_model": model}, each=meanings[kind])


def draw_minizinc(rng, matrix, path):
    first, second = draw_form(rng, matrix.shape), draw_form(rng, matrix.shape)

    def of(form):
        terms = [str(form.count), *(f"({a}) * takes_row[{i + 1}]" for i, a in enumerate(form.rows) if a)]
        terms += [f"({a}) * takes_col[{j + 1}]" for j, a in enumerate(form.columns) if a]
        cells = (
            f"({a}) * (takes_row[{i + 1}] {'*' if form is first else '/' + chr(92)} takes_col[{j + 1}])"
            for (i, j), a in np.ndenumerate(form.cells)
            if a
        )
        return f"({' + '.join([*terms, *cells])})"

    def a(rows, columns):
        return used(first, rows, columns)

    def b(rows, columns):
        return used(second, rows, columns)

    text, meaning = [
        (f"{of(first)} <= {first.limit}", lambda r, c: a(r, c) <= first.limit),
        (f"{of(first)} = {of(second)}", lambda r, c: a(r, c) == b(r, c)),
        (f"{of(first)} > 1 -> {of(second)} != 2", lambda r, c: a(r, c) <= 1 or b(r, c) != 2),
        (f"{of(first)} in {{0, 2, 5}}", lambda r, c: a(r, c) in (0, 2, 5)),
        (f"abs({of(first)}) mod 2 = 1", lambda r, c: a(r, c) % 2 == 1),
        (
            f"max({of(first)}, {of(second)}) <= 2 xor takes_col[1]",
            lambda r, c: (max(a(r, c), b(r, c)) <= 2) != (0 in c),
        ),
        (
            "let {var 1..2: n} in sum(takes_row) * n = sum(takes_col)",
            lambda r, c: len(c) in (len(r), 2 * len(r)),
        ),
        (
            "forall(i in ROWS)(takes_row[i] -> sum(j in COLS where weights[i, j] < 1)(takes_col[j]) <= 1)",
            lambda r, c: ((matrix[np.ix_(r, c)] < 1).sum(axis=1) <= 1).all(),
        ),
        (
            "sum(i in ROWS, j in COLS)(weights[i, j] * takes_row[i] * takes_col[j]) <= 6.25",
            lambda r, c: matrix[np.ix_(r, c)].sum() <= 6.25,
        ),
    ][rng.integers(9)]
    path.write_text(f'include "submatrix.mzn";\ninclude "mwsdsp_inputs.mzn";\nconstraint {text};\n')
    return Drawn({"pricing_model": str(path)}, each=meaning)


def draw_master(rng, matrix):
    first, terms, kind = draw_form(rng, matrix.shape), draw_form(rng, matrix.shape), rng.integers(6)
    factor, constant = rng.choice([0, 0, -1.5, 2]), rng.choice([0, 0, 3, -40])

    def total(form, blocks):
        return sum(used(form, *block) for block in blocks)

    def model(data, relaxed):
        m = master_model(data, relaxed)

        def of(form):
            uses = m.row_use.__getitem__, m.col_use.__getitem__, lambda *cell: m.cell_use[cell]
            return stated(form, *uses, m.n_selected)

        m.total_weight.expr += float(factor) * of(terms) + float(constant)
        match kind:
            case 0:
                m.added = pyo.Constraint(expr=of(first) <= first.limit)
            case 1:
                m.mine = pyo.Constraint(expr=of(first) == 0)
            case 2:
                m.is_used = pyo.Var(range(matrix.shape[1]), domain=pyo.Binary)
                m.tied = pyo.Constraint(
                    m.is_used.index_set(), rule=lambda m, j: m.col_use[j] <= data.k * m.is_used[j]
                )
                m.mine = pyo.Constraint(expr=sum(m.is_used.values()) <= 2)
            case 3:
                m.mine = Disjunction(expr=[[of(first) <= 0], [m.n_selected >= 2]])
            case 4:
                good = [c for c in m.CANDIDATES if used(first, data.rows[c], data.columns[c]) == first.limit]
                m.mine = pyo.Constraint(expr=sum(m.selects[c] for c in good) >= m.n_selected)
            case 5:
                wide = [c for c in m.CANDIDATES if len(data.columns[c]) > 1]
                m.mine = pyo.Constraint(expr=sum(m.selects[c] for c in wide) <= 1)
        return m

    meanings = [
        lambda blocks: total(first, blocks) <= first.limit,
        lambda blocks: total(first, blocks) == 0,
        lambda blocks: len({j for _, columns in blocks for j in columns}) <= 2,
        lambda blocks: total(first, blocks) <= 0 or len(blocks) >= 2,
        lambda blocks: all(used(first, *block) == first.limit for block in blocks),
        lambda blocks: sum(len(columns) > 1 for _, columns in blocks) <= 1,
    ]
    return Drawn(
        {"master": model},
        together=meanings[kind],
        bonus=lambda blocks: factor * total(terms, blocks) + constant,
    )


def draw_value(rng, matrix, path=None):
    """An objective for each submatrix, in Pyomo or, with a ``path``, in MiniZinc."""
    first, second = draw_form(rng, matrix.shape, "columns"), draw_form(rng, matrix.shape, "rows columns")
    kind, factor, columns = rng.integers(6), float(rng.choice([-2, -0.5, 1, 3])), matrix.shape[1]
    marks = rng.integers(2, size=matrix.shape)

    def model(*arguments):
        m = mssp_model(*arguments)
        row, column = m.takes_row.__getitem__, m.takes_col.__getitem__
        a, b = (stated(form, row, column, None) for form in (first, second))
        m.x, m.holds = pyo.Var(m.ROWS, bounds=(-50, 50)), pyo.ConstraintList()
        m.on, m.excess = pyo.Var(m.ROWS, domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeReals)
        counts = [sum(int(marks[i, j]) * column(j) for j in m.COLS) for i in m.ROWS]
        added, relations = [
            lambda: (factor * b + 1, []),
            lambda: (-abs(factor) * m.excess, [m.excess >= a, m.excess >= -a]),
            lambda: (abs(factor) * m.x[0], [m.x[0] <= a, m.x[0] <= b]),
            lambda: (factor * m.on[0], [a <= 1 + 20 * m.on[0], a >= 2 - 20 * (1 - m.on[0])]),
            lambda: (
                abs(factor) * sum(m.x.values()),
                [each for i in m.ROWS for each in (m.x[i] <= row(i), m.x[i] <= counts[i])],
            ),
            lambda: (
                factor * sum(m.takes_row.values()),
                [each for i in m.ROWS for each in (row(i) <= counts[i], columns * row(i) >= counts[i])],
            ),
        ][kind]()
        for each in relations:
            m.holds.add(each)
        m.total_profit.expr += added
        return m

    def hits(c):
        return marks[:, list(c)].any(axis=1)

    value = [
        lambda r, c: factor * used(second, r, c) + 1,
        lambda r, c: -abs(factor * used(first, r, c)),
        lambda r, c: abs(factor) * min(used(first, r, c), used(second, r, c)),
        lambda r, c: factor * (used(first, r, c) >= 2),
        lambda r, c: abs(factor) * hits(c)[list(r)].sum(),
        lambda r, c: factor * len(r),
    ][kind]
    if path:
        a, b = (
            f"({each.count} + sum(i in ROWS)({each.rows.tolist()}[i] * takes_row[i])"
            f" + sum(j in COLS)({each.columns.tolist()}[j] * takes_col[j]))"
            for each in (first, second)
        )
        hit, size = "exists(j in COLS where marks[i, j] = 1)(takes_col[j])", f"{abs(factor):g}"
        item = [
            f"solve maximize weight + ({factor:g}) * {b} + 1",
            f"solve maximize weight - {size} * abs({a})",
            f"solve maximize {size} * min({a}, {b}) + weight",
            f"solve maximize (weight + ({factor:g}) * ({a} >= 2))",
            f"solve maximize weight + {size} * sum(i in ROWS)(takes_row[i] /\\ {hit})",
            f"solve maximize weight + ({factor:g}) * sum(takes_row);"
            f"constraint forall(i in ROWS)(takes_row[i] = {hit})",
        ][kind]
        table = f"array[ROWS, COLS] of int: marks = array2d(ROWS, COLS, {marks.ravel().tolist()});"
        path.write_text(f'include "mwsdsp_objective.mzn";\n{table}\n{item};\n')
    return Drawn(
        {"pricing_model": str(path) if path else model},
        each=lambda r, c: kind < 5 or tuple(np.flatnonzero(hits(c))) == tuple(r),
        bonus=lambda blocks: sum(value(*block) for block in blocks),
    )


def draw_nonlinear_value(rng, matrix, path=None):
    """A value in the weight w, the numbers of rows and of columns, and a signed sum s of the lines."""
    form = draw_form(rng, matrix.shape, "rows columns")
    text, value = [
        ("w / (r + c)", lambda f, w, r, c, s: w / (r + c)),
        ("w / sqrt(r * c)", lambda f, w, r, c, s: w / f.sqrt(r * c)),
        ("w * c - s", lambda f, w, r, c, s: w * c - s),
        ("w + 3 * ln(r) - exp(0.5 * s)", lambda f, w, r, c, s: w + 3 * f.log(r) - f.exp(0.5 * s)),
        ("w + pow(s, 2.0) / c", lambda f, w, r, c, s: w + s**2 / c),
        ("0.1 * w * w - r", lambda f, w, r, c, s: 0.1 * w * w - r),
        ("sqrt(abs(w) + 1) * c", lambda f, w, r, c, s: f.sqrt(abs(w) + 1) * c),
        ("(w - abs(w - s)) / r", lambda f, w, r, c, s: (w - abs(w - s)) / r),
    ][rng.integers(8)]

    def model(*arguments):
        m = mssp_model(*arguments)
        signed = stated(form, m.takes_row.__getitem__, m.takes_col.__getitem__, None)
        sizes = sum(m.takes_row.values()), sum(m.takes_col.values())
        m.total_profit.expr = value(pyo, m.total_profit.expr, *sizes, signed)
        return m

    def bonus(rows, columns):
        weight = matrix[np.ix_(rows, columns)].sum()
        if weight == -np.inf:
            return 0
        return value(np, weight, len(rows), len(columns), used(form, rows, columns)) - weight

    if path:
        path.write_text(
            'include "mwsdsp_objective.mzn";\n'
            "var float: w = weight; var float: r = sum(takes_row); var float: c = sum(takes_col);\n"
            f"var float: s = {form.count} + sum(i in ROWS)({form.rows.tolist()}[i] * takes_row[i])"
            f" + sum(j in COLS)({form.columns.tolist()}[j] * takes_col[j]);\nsolve maximize {text};\n"
        )
    settings = {"pricing_model": str(path) if path else model}
    return Drawn(settings, bonus=lambda blocks: sum(bonus(*block) for block in blocks))


def draw_rescaling_master(rng, matrix, rules):
    """It demands some rows, and its objective holds any multiple of the weight, or none."""
    factor, charge = float(rng.choice([0, 0, 0.5, 3, -1])), float(rng.choice([1, 2.5]))
    wanted = range(rng.integers(1, 3))

    def model(data, relaxed):
        m = master_model(data, relaxed)
        m.wanted = pyo.Constraint(wanted, rule=lambda m, i: m.row_use[i] >= 1)
        m.total_weight.expr = factor * m.total_weight.expr - charge * m.n_selected
        return m

    def bonus(blocks):
        net_weight = worth(matrix, rules, Drawn({}), blocks)
        return 0 if net_weight == -np.inf else (factor - 1) * net_weight - charge * len(blocks)

    return Drawn(
        {"master": model},
        together=lambda blocks: set(wanted) <= {i for rows, _ in blocks for i in rows},
        bonus=bonus,
    )


def draw_demanding_master(rng, matrix):
    """It counts its own variables, or asks for something that no answer may have."""
    form, kind = draw_form(rng, matrix.shape), rng.integers(6)
    (rows, columns), charge = map(range, matrix.shape), float(rng.choice([0.5, 2, 6]))

    def total(blocks):
        return sum(used(form, *block) for block in blocks)

    def uses(blocks, side):
        return np.bincount([line for block in blocks for line in block[side]], minlength=matrix.shape[side])

    def model(data, relaxed):
        m = master_model(data, relaxed)
        sum_ = stated(
            form, m.row_use.__getitem__, m.col_use.__getitem__, lambda *at: m.cell_use[at], m.n_selected
        )
        m.opened, m.holds = pyo.Var(columns, domain=pyo.Binary), pyo.ConstraintList()
        m.over, m.under = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
        added, relations = [
            (0, [sum_ == form.limit + 1]),
            (0, [m.row_use[i] == 1 for i in rows] + [m.col_use[j] >= 1 for j in columns[: form.limit]]),
            (0, [m.n_selected == 2, sum_ >= form.limit]),
            (-charge * sum(m.opened.values()), [m.col_use[j] <= data.k * m.opened[j] for j in columns]),
            (charge * sum(m.opened.values()), [m.col_use[j] >= m.opened[j] for j in columns]),
            (-charge * (m.over + m.under), [sum_ - form.limit == m.over - m.under]),
        ][kind]
        for each in relations:
            m.holds.add(each)
        m.total_weight.expr += added
        return m

    allows = [
        lambda blocks: total(blocks) == form.limit + 1,
        lambda blocks: (uses(blocks, 0) == 1).all() and uses(blocks, 1)[: form.limit].all(),
        lambda blocks: len(blocks) == 2 and total(blocks) >= form.limit,
    ]
    bonuses = [
        lambda blocks: -charge * (uses(blocks, 1) > 0).sum(),
        lambda blocks: charge * (uses(blocks, 1) > 0).sum(),
        lambda blocks: -charge * abs(total(blocks) - form.limit),
    ]
    return Drawn(
        {"master": model}, **({"together": allows[kind]} if kind < 3 else {"bonus": bonuses[kind - 3]})
    )


def draw_formulation(rng, matrix):
    first, terms = draw_form(rng, matrix.shape), draw_form(rng, matrix.shape, "cells")._replace(count=0)
    base, factor, is_needed = (
        [tight_model, big_m_model][rng.integers(2)],
        rng.choice([0, -3, 2]),
        rng.random() < 0.3,
    )
    first = first._replace(count=0)

    def model(weights, k):
        m = base(weights, k)

        def of(form, s):
            lines = lambda i: m.takes_row[i, s], lambda j: m.takes_col[j, s]
            return stated(form, *lines, lambda i, j: m.covers[i, j, s])

        m.max_rows = pyo.ConstraintList()
        for s in m.SUBMATRICES:
            m.max_rows.add(of(first, s) <= first.limit)
        if is_needed:
            m.used = pyo.Constraint(expr=sum(m.covers[2, 2, s] for s in m.SUBMATRICES) >= 1)
        if factor:
            m.total_weight.expr += float(factor) * sum(of(terms, s) for s in m.SUBMATRICES)
        return m

    return Drawn(
        {"formulation": model},
        each=lambda r, c: used(first, r, c) <= first.limit,
        together=lambda blocks: not is_needed or any(2 in r and 2 in c for r, c in blocks),
        bonus=lambda blocks: factor * sum(used(terms, *block) for block in blocks),
    )


def draw_scaled(rng, matrix, role):
    """One inequality at a scale from 1e-9 to 1e9, in one of the ways in which Python can write it."""
    form, switch = draw_form(rng, matrix.shape, "rows columns"), int(rng.integers(matrix.shape[1]))
    form = form._replace(count=0, limit=form.limit + 1)
    unit, way, adding = float(f"{rng.choice([1, 3, 7])}e{rng.integers(-9, 10)}"), *rng.integers(7, size=2)
    big = 1e9 * min(unit, 1)

    def summed(lines):
        factors = [unit * int(each) for each in (*form.rows, *form.columns)]
        if adding == 0:
            total = lines[0]
            total *= factors[0]
            for factor, line in zip(factors[1:], lines[1:], strict=True):
                total += factor * line
            return total + 0 * lines[0]
        ways = [
            lambda: sum(a * x for a, x in zip(factors, lines, strict=True)),
            lambda: pyo.quicksum(x * a for a, x in zip(factors, lines, strict=True)),
            lambda: np.array(factors) @ np.array(lines, object),
            lambda: unit * sum(round(a / unit) * x for a, x in zip(factors, lines, strict=True)),
            lambda: sum(round(a / unit) * x for a, x in zip(factors, lines, strict=True)) / (1 / unit),
            lambda: -sum(-a * x for a, x in zip(factors, lines, strict=True)),
        ]
        return ways[adding - 1]() + 0 * lines[0]

    def state(block, rows, columns):
        total, limit = summed([*rows, *columns]), sum([unit] * form.limit)
        block.helper, block.on = pyo.Var(), pyo.Var(domain=pyo.Binary)
        relations = [
            lambda: [total <= limit],
            lambda: [limit - total >= 0],
            lambda: [(None, total, limit)],
            lambda: [block.helper == total, block.helper <= limit],
            lambda: [pyo.inequality(total, block.helper, limit)],
            lambda: [total <= limit + big * (1 - block.on), columns[switch] <= 1e9 * block.on],
            lambda: [total - limit <= big * block.on, columns[switch] <= 1e9 * (1 - block.on)],
        ]
        block.holds = pyo.ConstraintList()
        for each in relations[way]():
            block.holds.add(each)

    def model(*arguments):
        m = {"pricing_model": mssp_model, "master": master_model, "formulation": tight_model}[role](
            *arguments
        )
        if role == "formulation":
            m.mine = pyo.Block(
                m.SUBMATRICES, rule=lambda b, s: state(b, m.takes_row[:, s], [*m.takes_col[:, s]])
            )
        else:
            rows, columns = (m.row_use, m.col_use) if role == "master" else (m.takes_row, m.takes_col)
            state(m, rows.values(), list(columns.values()))
        return m

    def holds(blocks):
        is_on = way < 5 or any(switch in columns for _, columns in blocks)
        return not is_on or sum(used(form, *block) for block in blocks) <= form.limit

    meaning = {"together": holds} if role == "master" else {"each": lambda *block: holds([block])}
    return Drawn({role: model}, **meaning)


def worth(matrix, rules, drawn, blocks):
    """The objective of ``blocks``, or -inf if they are no solution."""
    is_allowed = all(fits(*block, rules) and drawn.each(*block) for block in blocks) and drawn.together(
        blocks
    )
    if not is_allowed or any(
        clash(*pair, rules) for pair in itertools.combinations(blocks, 2) if not rules.get("overlap")
    ):
        return -np.inf
    cells = [cell for block in blocks for cell in itertools.product(*block)]
    repeated = sum(matrix[cell] * (cells.count(cell) - 1) for cell in set(cells) if matrix[cell] > -np.inf)
    return sum(net(matrix, *block, rules) for block in blocks) - repeated + drawn.bonus(blocks)


def brute_force(matrix, k, rules, drawn):
    """The optimum over all answers, and how many blocks are allowed. With overlap a block may repeat."""
    sides = [
        [c for size in range(n) for c in itertools.combinations(range(n), size + 1)] for n in matrix.shape
    ]
    blocks = [block for block in itertools.product(*sides) if fits(*block, rules) and drawn.each(*block)]
    choose = itertools.combinations_with_replacement if rules.get("overlap") else itertools.combinations
    answers = itertools.chain(*(choose(blocks, size) for size in range(k + 1)))
    return max(worth(matrix, rules, drawn, answer) for answer in answers), len(blocks)
