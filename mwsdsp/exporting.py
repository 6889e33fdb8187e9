"""Writing the models as files that stand-alone solvers read. Lines are named by index, never by label."""

import logging
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
import pyomo.environ as pyo
from pyomo.opt import ProblemFormat

from mwsdsp.backends.minizinc_data import data_text
from mwsdsp.backends.minizinc_files import MiniZincFiles, in_one_text
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.backends.symbols import Symbols, legal_name
from mwsdsp.blocks import Block
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.config import Config
from mwsdsp.driver import solve
from mwsdsp.engine.arguments import resolve
from mwsdsp.engine.plugins import Plugins
from mwsdsp.errors import InputError, NoSolutionError
from mwsdsp.instance import Instance
from mwsdsp.methods.milp import BYTES_PER_CONSTRAINT, check_size, milp_model
from mwsdsp.preparation import Preparation
from mwsdsp.pricing.solver_models import minizinc_data, mip_task, without_value
from mwsdsp.problems.base import Problem
from mwsdsp.problems.kinds import problem_of
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.reading import ReadOptions
from mwsdsp.reports.wording import printable
from mwsdsp.support.files import PathLike, atomic_path, check_writable, write_text
from mwsdsp.support.package_paths import check_model_folders
from mwsdsp.support.signals import signal_scope
from mwsdsp.support.validation import check_choice, whole_number
from mwsdsp.user_models.own_models import OwnModels

# The models are imported where they are used, after `check_model_folders` has found them.
if TYPE_CHECKING:
    from mwsdsp.methods.cg import Round

MODELS = ("milp", "master", "integer-master", "pricing")

#: The formats by suffix, and what starts a comment line in each.
COMMENT_MARKS = {".lp": "\\", ".mps": "*", ".mzn": "%"}
COMMENT_WIDTH = 100


@dataclass(frozen=True)
class Export:
    """The files that were written, and the sentences at their top that say how to read the values."""

    files: tuple[Path, ...]
    notes: tuple[str, ...]


def export(
    matrix: Any,
    k: int,
    path: PathLike,
    *,
    model: str = "milp",
    iteration: int | None = None,
    config: Config | None = None,
    reading: ReadOptions | None = None,
    preparation: Preparation | None = None,
    certificate: Certificate | PathLike | None = None,
) -> Export:
    """Write one model for ``matrix`` and ``k``, in the units of the prepared weights.

    Parameters
    ----------
    matrix, reading, preparation
        As for `mwsdsp.solve`.
    path
        Its suffix sets the format: ``.lp``, ``.mps`` or, for pricing, ``.mzn`` with a ``.dzn`` beside it.
    model
        ``milp``, or the ``master``, ``integer-master`` or ``pricing`` problem of column generation.
    iteration
        The iteration of column generation to write; the first by default.
    config
        Chooses the MILP's formulation and the MiniZinc model, and steers column generation.
    certificate
        For ``pricing``: take the prices of this certificate, so that any solver can confirm its bound.

    Returns
    -------
    Export

    Raises
    ------
    InputError
        If the request cannot be met, as when column generation ends before ``iteration``.
    """
    check_model_folders()
    k, path, config = whole_number("K", k, 1), Path(path), config or Config()
    _check_request(path, model, iteration, config)
    if certificate is not None and (model != "pricing" or iteration or config.user_models):
        raise InputError("a certificate gives one pricing problem, with no iteration and no model of yours")
    instance = Instance.of(matrix, reading, preparation)
    plugins = Plugins.of(config, {})
    sources = [*config.model_files, *(plugins.minizinc.paths.values() if plugins.minizinc else ())]
    for target in (path, path.with_suffix(".dzn"), path.with_suffix(".json"))[
        : 3 if path.suffix == ".mzn" else 1
    ]:
        if target.resolve() in {Path(each).resolve() for each in sources}:
            raise InputError(f"cannot write {target}, which is a model of yours or its data")
    settled = resolve(config.updated({"method": "milp" if model == "milp" else "cg"}), plugins)
    config = config.updated({"formulation": settled.formulation})
    config.rules.check_possible(instance.weights)
    problem = problem_of(instance.weights, k, False, rules=config.rules, modelled=plugins.decides)
    solver = installations().get(config.pricing.solver or "gecode") if plugins.minizinc else None
    own = plugins.bound_to(instance, k, config.rules, solver)
    size = "a {} x {} matrix with K = {}".format(*problem.shape, k) + (
        f" and {config.rules}" if config.rules else ""
    )
    if model == "milp":
        for message in (*instance.warnings, *plugins.data_warnings()):
            logging.getLogger("mwsdsp").warning(message)
        return _export_milp(path, problem, config, own, f"The {config.formulation} MILP for {size}.")
    if certificate is not None:
        pricing, notes = _certified_pricing(certificate, instance, problem, config, size)
        if path.suffix == ".mzn":
            return _export_minizinc(path, pricing, None, problem.scale, config.pricing.model, notes)
        return _export_mssp(path, pricing, own, problem.scale, notes)
    state = _reach(instance, k, iteration or 1, config)
    title = f"The {model} problem at iteration {state.iteration} for {size}."
    if model != "pricing":
        return _export_master(path, state, own, problem.scale, model == "master", title)
    theta = state.pricing.threshold * problem.scale
    notes = [title, f"A candidate improves the master if its profit exceeds theta = {theta:.12g}."]
    if path.suffix == ".mzn":
        user = own.minizinc.user if own.minizinc else None
        return _export_minizinc(path, state.pricing, user, problem.scale, config.pricing.model, notes)
    return _export_mssp(path, state.pricing, own, problem.scale, notes)


def _check_request(path: Path, model: str, iteration: int | None, config: Config) -> None:
    check_choice("model", model, MODELS)
    if path.suffix not in COMMENT_MARKS:
        raise InputError(f"cannot tell the format of {path}: its name must end in .lp, .mps or .mzn")
    if path.suffix == ".mzn":
        if model != "pricing":
            raise InputError(f"only pricing has a MiniZinc model; write the {model} model as .lp or .mps")
        check_writable(path.with_suffix(".dzn"))
    check_writable(path)
    own = config.user_models.get("pricing_model")
    if model == "pricing" and own and own.endswith(".mzn") != (path.suffix == ".mzn"):
        raise InputError(
            f"{own} cannot be written as {path.suffix}; a MiniZinc model takes .mzn, and only it"
        )
    if iteration is not None:
        whole_number("iteration", iteration, 1)
        if model == "milp":
            raise InputError("the MILP has no iterations; choose the model master, integer-master or pricing")
    method = "milp" if model == "milp" else "cg"
    if config.method not in ("auto", method):
        raise InputError(f"the {model} model belongs to the method {method}, not to {config.method}")
    if config.presolve:
        raise InputError("an export keeps the numbers of all rows and columns, so presolve must be off")


def _certified_pricing(
    certificate: Certificate | PathLike, instance: Instance, problem: Problem, config: Config, size: str
) -> tuple[PricingProblem, list[str]]:
    """The pricing problem under a certificate's prices, on all lines of the matrix, and what it proves."""
    prices = (certificate if isinstance(certificate, Certificate) else Certificate.load(certificate)).prices
    if prices is None:
        raise InputError("the certificate has no prices, since its run proved no Lagrangian bound")
    prices.cut_from(instance.weights, config.rules)
    cells = np.zeros(problem.shape)
    rows, columns = map(np.zeros, problem.shape)
    turned = (cells.T, columns, rows) if prices.is_turned else (cells, rows, columns)
    turned[0][prices.rows[:, None], prices.columns] = prices.cell_prices
    turned[1][prices.rows], turned[2][prices.columns] = prices.row_prices, prices.column_prices
    rules, scale, profit = problem.rules, problem.scale, max(prices.profit, 0)
    pricing = PricingProblem(
        problem.shared - cells / scale,
        profit / scale,
        row_prices=rows / scale + rules.row_cost,
        column_prices=columns / scale + rules.column_cost,
        sizes=rules,
    )
    return pricing, [
        f"The pricing problem of a certificate for {size}.",
        f"If its maximum is p, no solution weighs more than {prices.total:.12g} + {problem.k} max(0, p).",
        f"The certificate claims that p is at most theta = {profit:.12g}, "
        f"which gives {prices.claim(problem.k):.12g}.",
    ]


def _reach(instance: Instance, k: int, iteration: int, config: Config) -> "Round":
    """Run column generation, and return the wanted iteration."""
    last: Round | None = None

    def keep(state: "Round") -> None:
        nonlocal last
        last = state

    with signal_scope(hand_on=True):
        try:
            reason = solve(instance, k, config=config, iterations=iteration, observer=keep).stop_reason
        except NoSolutionError as error:  # Early candidates often cannot meet the equalities of a master.
            reason = str(error)
    if last is not None and last.iteration == iteration:
        return last
    end = f"with iteration {last.iteration}" if last else "before its first iteration"
    raise InputError(f"there is no iteration {iteration}: column generation ended {end} ({reason})")


def _export_milp(path: Path, problem: Problem, config: Config, own: OwnModels, title: str) -> Export:
    check_size(problem, replace(config, time_limit=None))
    notes = [title]
    if own.formulation:
        return _write_linear(path, own.formulation.linear(), notes)
    if (problem.finite != problem.weights).any():
        notes.append("Forbidden and very negative cells are raised to a weight that no row can afford.")
    base, weights = config.formulation, problem.finite * problem.scale
    return _write_linear(
        path, milp_model(base, weights, problem.k, config.rules.within(problem.shape)), notes
    )


def _export_master(
    path: Path, state: "Round", own: OwnModels, scale: float, relaxed: bool, title: str
) -> Export:
    from mwsdsp.master.added import Added, build_master
    from mwsdsp.master.restricted import INTEGRALITY
    from mwsdsp.master.unread import build_users_master

    scaled = ("costs", "gains", "losses") if own.rules.overlap else ("weights",)
    data: Any = state.master
    data = replace(data, **{name: [each * scale for each in getattr(data, name)] for name in scaled})
    if not data.rows:
        raise InputError(f"the master at iteration {state.iteration} has no candidates; allow more time")
    notes = [title]
    if relaxed:
        notes.append(f"Its maximum in the run was {state.relaxation.value * scale:.12g}.")
    legend = [
        f"selects({number}): rows {list(rows)}, columns {list(columns)}"
        for number, (rows, columns) in enumerate(zip(data.rows, data.columns, strict=True))
    ]
    if not own.master:
        return _write_linear(path, build_master(None, data, relaxed, state.holders), notes, legend)
    blocks = [Block(*map(np.array, each)) for each in zip(data.rows, data.columns, strict=True)]
    constraints, terms, _ = own.master.read()
    if relaxed and (constraints is None or state.relaxation.shortfall > INTEGRALITY):
        notes[1:] = [] if constraints is None else ["These candidates cannot yet meet your constraints."]
    elif relaxed:
        notes[1:] = [f"Its maximum in the run was {state.relaxation.value * scale - terms.limits[0]:.12g}."]
    if own.rules.overlap:
        model = build_master(Added.of(constraints, blocks) if constraints else None, data, relaxed, None)
        model.total_weight.expr -= float(terms.limits[0])
    else:
        model = build_users_master(own.master, terms, blocks, np.array(data.weights), relaxed, state.holders)
    return _write_linear(path, model, notes, legend)


def _export_mssp(
    path: Path, pricing: PricingProblem, own: OwnModels, scale: float, notes: list[str]
) -> Export:
    constraints = pricing.profits.size + int((pricing.profits > 0).sum())
    if constraints * BYTES_PER_CONSTRAINT > psutil.virtual_memory().available:
        raise InputError(f"the {constraints:,} constraints of pricing do not fit the memory; write .mzn")
    from mwsdsp.user_models.from_pyomo.pricing_model import read_pricing

    demands = read_pricing(own.pricing, own.inputs)[0] if own.pricing else None
    names = dict.fromkeys(demands.names) if demands else ()
    notes = [*notes, f"The constraints named demands are yours: {', '.join(names)}."] if names else notes
    return _write_linear(path, mip_task(pricing, demands, unit=scale).model(), notes)


def _comments(path: Path, sentences: Iterable[str]) -> str:
    """Readers of these formats have short line buffers, so long sentences are wrapped."""
    mark = COMMENT_MARKS[path.suffix]
    lines = (line for sentence in sentences for line in textwrap.wrap(printable(sentence), COMMENT_WIDTH))
    return "".join(f"{mark} {line}\n" for line in lines)


def _write_linear(path: Path, model: Any, notes: list[str], legend: Iterable[str] = ()) -> Export:
    symbols = Symbols()
    kind = ProblemFormat.cpxlp
    options: dict[str, Any] = {"labeler": symbols}
    model.name = legal_name(model.local_name)
    if path.suffix == ".mps":
        # CBC ignores an OBJSENSE section and GLPK rejects it. Without one, every solver minimises.
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        objective.set_value(-objective.expr)
        objective.sense = pyo.minimize
        kind, options["skip_objective_sense"] = ProblemFormat.mps, True
        notes = [*notes, "The file minimises the negated objective: change the sign of a solver's value."]
    with atomic_path(path) as scratch, TemporaryDirectory() as folder:
        body = Path(folder, f"model{path.suffix}")
        model.write(str(body), format=kind, io_options=options)
        renamings = [f"{symbol} stands for {name}" for symbol, name in symbols.renamed.items()]
        header = _comments(path, [*notes, *legend, *renamings])
        scratch.write_bytes(header.encode("utf-8") + body.read_bytes())
    return Export((path,), tuple(notes))


def _export_minizinc(
    path: Path,
    pricing: PricingProblem,
    user: MiniZincFiles | None,
    scale: float,
    model: str,
    notes: list[str],
) -> Export:
    wide = pricing.profits.shape[0] < pricing.profits.shape[1] and not user
    pricing, value = without_value(pricing, pricing.helpers, scale)
    names, data, factor = minizinc_data(pricing.transposed() if wide else pricing, model, value=value)
    notes = [
        *notes,
        f"The scale factor is {Fraction(factor) / Fraction(scale)}: divide total by it.",
        "Profits are rounded up and theta down, so UNSATISFIABLE proves that no profit exceeds theta.",
    ]
    if value and value.constant:
        notes.append(
            f"Here total and theta also hold the constant {value.constant * scale:g} of your solve item."
        )
    if wide:
        notes.append("The matrix is transposed: takes_col holds its rows, and takes_row its columns.")
    source = in_one_text(names, user)
    files, header = (path, path.with_suffix(".dzn")), _comments(path, notes) + "\n"
    with atomic_path(files[0]) as model_file, atomic_path(files[1]) as data_file:
        model_file.write_text(header + source, encoding="utf-8")
        data_file.write_text(header + data_text(data, ".dzn"), encoding="utf-8")
    if not (user and user.data):
        return Export(files, tuple(notes))
    write_text(path.with_suffix(".json"), data_text(user.data))
    return Export((*files, path.with_suffix(".json")), tuple(notes))
