"""Writing the models as files that stand-alone solvers read. Lines are named by index, never by label."""

import logging
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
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
from mwsdsp.backends.symbols import Symbols, legal_name
from mwsdsp.blocks import Floats
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.config import Config
from mwsdsp.driver import solve
from mwsdsp.errors import InputError, NoSolutionError
from mwsdsp.instance import Instance
from mwsdsp.methods.exported_models import ExportedModels
from mwsdsp.methods.milp import BYTES_PER_CONSTRAINT
from mwsdsp.preparation import Preparation
from mwsdsp.pricing.minizinc_model import build_minizinc_model
from mwsdsp.problems.base import Problem
from mwsdsp.problems.kinds import create_problem
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.reading import ReadOptions
from mwsdsp.reports.wording import printable
from mwsdsp.support.files import PathLike, atomic_path, check_writable, write_text
from mwsdsp.support.package_paths import check_model_folders
from mwsdsp.support.signals import signal_scope
from mwsdsp.support.validation import check_choice, validate_integer
from mwsdsp.user_models.settings import choose_models_to_export, resolve
from mwsdsp.user_models.sources import ModelSources

# The models are imported where they are used, after `check_model_folders` has found them.
if TYPE_CHECKING:
    from mwsdsp.methods.cg import Round

MODELS = ("milp", "master", "integer-master", "pricing")

#: The formats by suffix, and what starts a comment line in each.
COMMENT_MARKS = {".lp": "\\", ".mps": "*", ".mzn": "%"}

#: Readers of these formats have short line buffers, so comments are wrapped at this width.
COMMENT_WIDTH = 100


@dataclass(frozen=True)
class Export:
    """The answer of `export`.

    Attributes
    ----------
    files
        The files that were written, the model first.
    notes
        The sentences at the top of the files, which say how to read the values.
    """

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
    matrix
        An array, DataFrame, sparse matrix, AnnData object, `Instance`, or the path of a file.
    k
        The maximum number of submatrices.
    path
        The file to write. Its suffix sets the format: ``.lp``, ``.mps`` or, for pricing, ``.mzn`` with a
        ``.dzn`` beside it.
    model
        ``"milp"``, or the ``"master"``, ``"integer-master"`` or ``"pricing"`` problem of column generation.
    iteration
        The iteration of column generation to write; the first by default.
    config
        The settings that give the rules, choose the MILP's formulation and the MiniZinc model, and control
        column generation. With a pricing model or a master among them, the MILP is their compact model.
    reading, preparation
        How to read the matrix and turn it into signed weights. By default it is taken as given.
    certificate
        For ``"pricing"``: a `Certificate` or its file. Its prices are used, so that any solver can confirm
        its bound.

    Returns
    -------
    Export
        The ``files`` that were written, and the ``notes`` at their top.

    Raises
    ------
    InputError
        If the request cannot be met, as when column generation ends before ``iteration``.

    Examples
    --------
    >>> import tempfile
    >>> from mwsdsp.exporting import export
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = export([[3, -1], [-2, 4]], 2, f"{folder}/model.lp")
    >>> written.files[0].name, written.notes
    ('model.lp', ('The big-m MILP for a 2 x 2 matrix with K = 2.',))
    """
    check_model_folders()
    k = validate_integer("K", k, 1)
    path = Path(path)
    config = config or Config()
    _check_request(path, model, iteration, config)
    if certificate is not None and (model != "pricing" or iteration or config.user_models):
        raise InputError("a certificate gives one pricing problem, with no iteration and no model of yours")
    instance = Instance.of(matrix, reading, preparation)
    sources = ModelSources.of(config, {})
    _check_overwrites_no_model(path, sources.list_files(config))
    resolved = resolve(config.updated({"method": _method_of(model)}), sources)
    config = config.updated({"formulation": resolved.formulation})
    config.rules.check_possible(instance.weights)
    problem = create_problem(
        instance.weights, k, False, rules=config.rules, modelled=sources.constrain_solutions
    )
    models = choose_models_to_export(sources, instance, problem, resolved)
    subject = _describe_problem(problem.shape, k, config)

    if model == "milp":
        for message in (*instance.warnings, *sources.data_warnings()):
            logging.getLogger("mwsdsp").warning(message)
        milp, notes = models.build_milp(subject)
        return _write_linear(path, milp, notes)
    if certificate is not None:
        pricing, notes = _pricing_of_certificate(certificate, instance, problem, config, subject)
    else:
        state = _run_to_iteration(instance, k, iteration or 1, config)
        title = f"The {model} problem at iteration {state.iteration} for {subject}."
        if model != "pricing":
            return _export_master(path, state, models, title, relaxed=model == "master")
        pricing = state.pricing
        theta = pricing.threshold * problem.scale
        notes = [title, f"A candidate improves the master if its profit exceeds theta = {theta:.12g}."]
    if path.suffix == ".mzn":
        return _export_minizinc_pricing(path, pricing, models, notes)
    return _export_linear_pricing(path, pricing, models, notes)


def _method_of(model: str) -> str:
    """Return the method that solves the ``model``."""
    if model == "milp":
        return "milp"
    return "cg"


def _check_request(path: Path, model: str, iteration: int | None, config: Config) -> None:
    """Raise an `InputError` unless the format, the model, the iteration and the settings go together."""
    check_choice("model", model, MODELS)
    if path.suffix not in COMMENT_MARKS:
        raise InputError(f"cannot tell the format of {path}: its name must end in .lp, .mps or .mzn")
    is_minizinc = path.suffix == ".mzn"
    if is_minizinc:
        if model != "pricing":
            raise InputError(f"only pricing has a MiniZinc model; write the {model} model as .lp or .mps")
        check_writable(path.with_suffix(".dzn"))
    check_writable(path)
    user_model = config.user_models.get("pricing_model")
    if model == "pricing" and user_model and user_model.endswith(".mzn") != is_minizinc:
        raise InputError(
            f"{user_model} cannot be written as {path.suffix}; a MiniZinc model takes .mzn, and only it"
        )
    if iteration is not None:
        validate_integer("iteration", iteration, 1)
        if model == "milp":
            raise InputError("the MILP has no iterations; choose the model master, integer-master or pricing")
    method = _method_of(model)
    if config.method not in ("auto", method):
        raise InputError(f"the {model} model belongs to the method {method}, not to {config.method}")
    if config.presolve:
        raise InputError("an export keeps the numbers of all rows and columns, so presolve must be off")


def _check_overwrites_no_model(path: Path, sources: set[Path]) -> None:
    """Raise an `InputError` if the export would replace one of the ``sources``: a model or its data."""
    targets = [path]
    if path.suffix == ".mzn":
        targets += [path.with_suffix(".dzn"), path.with_suffix(".json")]
    for target in targets:
        if target.resolve() in sources:
            raise InputError(f"cannot write {target}, which is a model of yours or its data")


def _describe_problem(shape: tuple[int, ...], k: int, config: Config) -> str:
    """Return the words for the problem in the first note, such as ``a 4 x 3 matrix with K = 2``."""
    row_count, column_count = shape
    description = f"a {row_count} x {column_count} matrix with K = {k}"
    if config.rules:
        description += f" and {config.rules}"
    return description


def _expand_prices(prices: PriceCertificate, shape: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
    """Return a certificate's prices for all cells, rows and columns of a matrix, with 0 where it has none."""
    row_count, column_count = shape
    cell_prices = np.zeros(shape)
    row_prices = np.zeros(row_count)
    column_prices = np.zeros(column_count)
    priced_cells = (prices.rows[:, None], prices.columns)
    if prices.is_turned:
        cell_prices.T[priced_cells] = prices.cell_prices
        column_prices[prices.rows] = prices.row_prices
        row_prices[prices.columns] = prices.column_prices
    else:
        cell_prices[priced_cells] = prices.cell_prices
        row_prices[prices.rows] = prices.row_prices
        column_prices[prices.columns] = prices.column_prices
    return cell_prices, row_prices, column_prices


def _pricing_of_certificate(
    certificate: Certificate | PathLike, instance: Instance, problem: Problem, config: Config, subject: str
) -> tuple[PricingProblem, list[str]]:
    """Return the pricing problem under a certificate's prices, and the notes that say what it proves."""
    if not isinstance(certificate, Certificate):
        certificate = Certificate.load(certificate)
    prices = certificate.prices
    if prices is None:
        raise InputError("the certificate has no prices, since its run proved no Lagrangian bound")
    prices.cut_from(instance.weights, config.rules)  # This raises if the prices do not fit the matrix.
    cell_prices, row_prices, column_prices = _expand_prices(prices, problem.shape)
    rules = problem.rules
    scale = problem.scale
    theta = max(prices.profit, 0)
    pricing = PricingProblem(
        problem.pricing_weights - cell_prices / scale,
        theta / scale,
        row_prices=row_prices / scale + rules.row_cost,
        column_prices=column_prices / scale + rules.column_cost,
        sizes=rules,
    )
    notes = [
        f"The pricing problem of a certificate for {subject}.",
        f"If its maximum is p, no solution weighs more than {prices.total:.12g} + {problem.k} max(0, p).",
        f"The certificate claims that p is at most theta = {theta:.12g}, "
        f"which gives {prices.claim(problem.k):.12g}.",
    ]
    return pricing, notes


def _run_to_iteration(instance: Instance, k: int, iteration: int, config: Config) -> "Round":
    """Run column generation, and return its state in the wanted ``iteration``."""
    last_round: Round | None = None

    def remember(state: "Round") -> None:
        nonlocal last_round
        last_round = state

    with signal_scope(reraise=True):
        try:
            reason = solve(instance, k, config=config, iterations=iteration, observer=remember).stop_reason
        except NoSolutionError as error:  # Early candidates often cannot meet the equalities of a master.
            reason = str(error)
    if last_round is None:
        ending = "before its first iteration"
    elif last_round.iteration == iteration:
        return last_round
    else:
        ending = f"with iteration {last_round.iteration}"
    raise InputError(f"there is no iteration {iteration}: column generation ended {ending} ({reason})")


def _export_master(path: Path, state: "Round", models: ExportedModels, title: str, relaxed: bool) -> Export:
    """Write the restricted master of one iteration, as an LP if it is ``relaxed``."""
    data = state.master
    if not data.rows:
        raise InputError(f"the master at iteration {state.iteration} has no candidates; allow more time")
    legend = [
        f"selects({number}): rows {list(rows)}, columns {list(columns)}"
        for number, (rows, columns) in enumerate(zip(data.rows, data.columns, strict=True))
    ]
    master, notes = models.build_master(state, relaxed)
    return _write_linear(path, master, [title, *notes], legend)


def _export_linear_pricing(
    path: Path, pricing: PricingProblem, models: ExportedModels, notes: list[str]
) -> Export:
    """Write a pricing problem as a MILP."""
    constraint_count = pricing.profits.size + int((pricing.profits > 0).sum())
    if constraint_count * BYTES_PER_CONSTRAINT > psutil.virtual_memory().available:
        raise InputError(f"the {constraint_count:,} constraints of pricing do not fit the memory; write .mzn")
    model, further_notes = models.build_linear_pricing(pricing)
    return _write_linear(path, model, [*notes, *further_notes])


def _export_minizinc_pricing(
    path: Path, pricing: PricingProblem, models: ExportedModels, notes: list[str]
) -> Export:
    """Write a pricing problem as a MiniZinc model with its data."""
    scale = models.problem.scale
    pricing, user, value = models.prepare_minizinc_pricing(pricing)
    row_count, column_count = pricing.profits.shape
    is_transposed = row_count < column_count and not user
    if is_transposed:
        pricing = pricing.transposed()
    file_names, data, factor = build_minizinc_model(pricing, models.config.pricing.model, value=value)
    notes = [
        *notes,
        f"The scale factor is {Fraction(factor) / Fraction(scale)}: divide total by it.",
        "Profits are rounded up and theta down, so UNSATISFIABLE proves that no profit exceeds theta.",
    ]
    if value and value.constant:
        notes.append(
            f"Here total and theta also hold the constant {value.constant * scale:g} of your solve item."
        )
    if is_transposed:
        notes.append("The matrix is transposed: takes_col holds its rows, and takes_row its columns.")
    return _write_minizinc(path, in_one_text(file_names, user), data, user, notes)


def _format_comments(path: Path, sentences: Iterable[str]) -> str:
    """Return the ``sentences`` as comment lines in the format of ``path``."""
    mark = COMMENT_MARKS[path.suffix]
    comments = []
    for sentence in sentences:
        for line in textwrap.wrap(printable(sentence), COMMENT_WIDTH):
            comments.append(f"{mark} {line}\n")
    return "".join(comments)


def _write_linear(path: Path, model: Any, notes: list[str], legend: Iterable[str] = ()) -> Export:
    """Write a Pyomo model as an LP or MPS file, under comments with the ``notes`` and the ``legend``."""
    symbols = Symbols()
    file_format = ProblemFormat.cpxlp
    options: dict[str, Any] = {"labeler": symbols}
    model.name = legal_name(model.local_name)
    if path.suffix == ".mps":
        file_format = ProblemFormat.mps
        # CBC ignores an OBJSENSE section and GLPK rejects it. Without one, every solver minimises.
        options["skip_objective_sense"] = True
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        objective.set_value(-objective.expr)
        objective.sense = pyo.minimize
        notes = [*notes, "The file minimises the negated objective: change the sign of a solver's value."]
    with atomic_path(path) as scratch, TemporaryDirectory() as folder:
        body = Path(folder, f"model{path.suffix}")
        model.write(str(body), format=file_format, io_options=options)
        renamings = [f"{symbol} stands for {name}" for symbol, name in symbols.renamed.items()]
        header = _format_comments(path, [*notes, *legend, *renamings])
        scratch.write_bytes(header.encode("utf-8") + body.read_bytes())
    return Export((path,), tuple(notes))


def _write_minizinc(
    path: Path, source: str, data: dict[str, Any], user: MiniZincFiles | None, notes: list[str]
) -> Export:
    """Write a MiniZinc model, its ``data`` beside it, and any data of the ``user``'s model as JSON."""
    data_path = path.with_suffix(".dzn")
    header = _format_comments(path, notes) + "\n"
    with atomic_path(path) as model_file, atomic_path(data_path) as data_file:
        model_file.write_text(header + source, encoding="utf-8")
        data_file.write_text(header + data_text(data, ".dzn"), encoding="utf-8")
    files = [path, data_path]
    if user and user.data:
        user_data_path = path.with_suffix(".json")
        write_text(user_data_path, data_text(user.data))
        files.append(user_data_path)
    return Export(tuple(files), tuple(notes))
