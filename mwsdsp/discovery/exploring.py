"""Short searches that the clock has no say in, by which the data choose the model and K."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, memberships
from mwsdsp.config import Config
from mwsdsp.discovery.choices import Model
from mwsdsp.discovery.significance import RankTest
from mwsdsp.driver import solve
from mwsdsp.instance import Instance
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.rules import Rules
from mwsdsp.support.checking import blocks_of
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline
from mwsdsp.weighing.scores import Scorer
from mwsdsp.weighing.weights import Weighed

Item = TypeVar("Item")

#: The rounds of one search. The most samples that it sees are one in so many, within this range.
ROUNDS, SAMPLES_PER_SEEN, MOST_SAMPLES = 4, 10, (1000, 3000)

#: With more cells the compiled search gets little done in a round, so each module needs one of the starts.
MANY_CELLS = 2_000_000

#: The least share that a module must hold of the genes that would pay in it in either direction.
OWN_SHARE = 1 / 3

#: A module is sharp if its genes shift by this many standard deviations within the groups.
SHARP = 3.0

#: Genes differ in scale if the deviation of the ninth decile is this many times that of the first. Scaling
#: each is then tried too. It loses what the size of a change says, so it must show this much more evidence.
UNEQUAL, SCALING_GAIN = 2.0, 2.0


def bare_instance(weights: Floats) -> Instance:
    """Weights that are ready to solve, and about which there is nothing to say."""
    return Instance(LabelledMatrix(np.asarray(weights, float)), weights, {}, ())


@dataclass(frozen=True, eq=False)
class Trial:
    """A model, the modules that it gave as lines and samples, and their log10 p-values."""

    model: Model
    weighed: Weighed
    blocks: list[Block]
    log10_ps: list[float]

    def evidence(self, modules: int) -> float:
        """How far so many of its best modules lie from chance. More could count the same genes again."""
        return -sum(sorted(self.log10_ps)[:modules])

    def opposite_gains(self, block: Block) -> Floats:
        """What each kept gene would add to a module if it went the other way."""
        genes, signs = np.arange(len(self.weighed.scores)), self.weighed.scorer.signs
        return np.asarray(self.weighed.cell_weights(genes, -signs, block.columns).sum(axis=1))

    def lacks_most(self, block: Block) -> bool:
        """Whether most genes that would pay in a module are barred from it by their direction."""
        if self.model.recipe.directions == "both":
            return False
        barred = np.count_nonzero(self.opposite_gains(block) > self.model.rules.row_cost)
        return bool(len(block.rows) < OWN_SHARE * (len(block.rows) + barred))

    @property
    def is_sharp(self) -> bool:
        """Whether most of its cells' scores lie in sharp modules, which no gradient of the samples makes."""
        sharp = total = 0.0
        for block in self.blocks:
            places, signs = self.weighed.lines_of(block)
            scores = np.nan_to_num(self.weighed.scores[places]) * signs[:, None]
            inside, outside = scores[:, block.columns], np.delete(scores, block.columns, axis=1)
            squares = sum(part.var(axis=1) * part.shape[1] for part in (inside, outside))
            shifts = (inside.mean(axis=1) - outside.mean(axis=1)) / np.sqrt(squares / scores.shape[1] + 1e-12)
            total += (mass := float(np.square(inside).sum()))
            if np.median(shifts) >= SHARP and not self.lacks_most(block):
                sharp += mass
        return sharp > total / 2

    @property
    def is_mirrored(self) -> bool:
        """Whether two modules split the samples, so that each one's falling genes are the other's rising."""
        covered = sum(len(block.columns) for block in self.blocks)
        is_split = len(self.blocks) == 2 and covered == self.weighed.values.shape[1]
        return is_split and self.model.recipe.directions == "both"


def _joined(blocks: list[Block], weighed: Weighed, rules: Rules, newcomers: Indices) -> list[Block]:
    """The blocks with those of the ``newcomers`` that pay, the best first, as far as the rules allow."""
    gains = np.array(
        [weighed.cell_weights(*weighed.lines_of(each)).sum(axis=0)[newcomers] for each in blocks]
    )
    lines, samples = memberships(blocks, (len(weighed.lines[0]), weighed.scores.shape[1]))
    rivals = (lines @ lines.T) | (rules.exclusive in ("columns", "both"))
    room = (rules.max_columns or samples.shape[1]) - samples.sum(axis=1)
    paying = gains > rules.column_cost
    for number, place in np.argwhere(paying)[np.argsort(-gains[paying], kind="stable")]:
        if room[number] and not samples[rivals[number], newcomers[place]].any():
            samples[number, newcomers[place]] = True
            room[number] -= 1
    return [Block(each.rows, np.flatnonzero(own)) for each, own in zip(blocks, samples, strict=True)]


class Explorer:
    """Searches one table, with genes as rows, on several threads. Of very many samples it takes a part.

    ``is_cut_short`` tells whether the deadline ended or prevented the search under some model.
    """

    def __init__(self, table: Any, config: Config, deadline: Deadline, log10_alpha: float) -> None:
        self._table, self.config, self._deadline, self._log10_alpha = table, config, deadline, log10_alpha
        self._samples = self.some_samples(table.shape[1], 1, np.random.default_rng(config.seed))
        self._part = table if len(self._samples) == table.shape[1] else table[:, self._samples]
        self._test: RankTest | None = None
        self.is_cut_short = False

    def each(self, job: Callable[[Any], Item], tasks: Iterable[Any]) -> list[Item]:
        """Do ``job`` for all ``tasks``. After an error or Ctrl-C, those that have not begun are dropped."""
        threads = ThreadPoolExecutor(self.config.threads or available_cores())
        try:
            return list(threads.map(job, tasks))
        finally:
            threads.shutdown(cancel_futures=True)

    def search(
        self, weights: Floats, k: int, rules: Rules, seed: int, rounds: int, deadline: Deadline
    ) -> list[Block]:
        """The best blocks of a short search. The starts alone run if the time is up."""
        rules = replace(
            rules,
            min_rows=min(rules.min_rows, len(weights)),
            min_columns=min(rules.min_columns, weights.shape[1]),
        )
        limit = None if deadline.end == np.inf else max(deadline.remaining(), 0.1)
        settings: dict[str, Any] = {
            "parts": ("starts", "search"),
            "iterations": rounds + k * (weights.size > MANY_CELLS),
            "seed": seed,
            "time_limit": limit,
        }
        result = solve(bare_instance(weights), k, pricing_solver="highs", **settings, **asdict(rules))
        return blocks_of(result.submatrices)

    def log10_p(self, trial: Trial, block: Block) -> float:
        """Test the genes that set a module's samples apart, or only its own if it lacks most of them."""
        assert self._test
        others = (trial.opposite_gains(block) > 0) & (not trial.lacks_most(block))
        places = np.union1d(trial.weighed.lines_of(block)[0], np.flatnonzero(others))
        return self._test.log10_p(trial.weighed.scorer.genes[places], block.columns)

    def significant(self, trial: Trial, blocks: Sequence[Block]) -> Trial:
        """The trial with those of ``blocks`` that are significant."""
        tested = [(block, self.log10_p(trial, block)) for block in blocks]
        kept = [pair for pair in tested if pair[1] <= self._log10_alpha]
        return replace(trial, blocks=[block for block, _ in kept], log10_ps=[each for _, each in kept])

    def some_samples(self, count: int, share: float, rng: np.random.Generator) -> Indices:
        """A ``share`` of the samples, and no more than a short search can take."""
        most = np.clip(count // SAMPLES_PER_SEEN, *MOST_SAMPLES)
        return np.sort(rng.permutation(count)[: min(round(share * count), most)])

    def tried(self, models: Sequence[Model], k: int) -> list[Trial]:
        """Search under the first model, and the others if there is time. One test serves them all."""

        def attempt(model: Model) -> tuple[Trial, list[Block]] | None:
            if model is not models[0] and self._deadline.expired():
                self.is_cut_short = True
                return None
            weighed, seed = Weighed.under(Scorer.fit(self._table, model.recipe), self._part), self.config.seed
            blocks, deadline = [], self._deadline.share(0.3)
            if len(weighed.scores):
                blocks = self.search(weighed.searched(), k, model.rules, seed, ROUNDS, deadline)
            if deadline.expired():
                self.is_cut_short = True
            return Trial(model, weighed, [], []), blocks

        found = [pair for pair in self.each(attempt, models) if pair]
        self._test = self._test or RankTest(found[0][0].weighed, self.config.seed)
        return [self.significant(*pair) for pair in found]

    def choose(self, models: Sequence[Model], k: int, is_open: Callable[[str], bool]) -> Trial:
        """The model that the data speak for. ``is_open`` tells the steps of a recipe that may be changed."""

        def with_steps(model: Model, **steps: Any) -> Model:
            return replace(model, recipe=replace(model.recipe, **steps))

        def common(trials: list[Trial]) -> int:
            return min((len(trial.blocks) for trial in trials if trial.blocks), default=0)

        def best_of(trials: list[Trial]) -> Trial:
            sharp = [trial for trial in trials if trial.model.name == "markers" and trial.is_sharp]
            return sharp[0] if sharp else max(trials, key=lambda trial: trial.evidence(common(trials)))

        others = [with_steps(model, shift=shift) for model in models for shift in model.other_shifts]
        best = best_of(trials := self.tried([*models, *others * is_open("shift")], k))
        deviations = np.nan_to_num(best.weighed.scores).std(axis=1)
        if (
            is_open("scale")
            and len(deviations)
            and np.quantile(deviations, 0.9) > UNEQUAL * np.quantile(deviations, 0.1)
        ):
            scaled = best_of(self.tried([with_steps(model, scale="each") for model in models], k))
            if scaled.evidence(k) > SCALING_GAIN * max(each.evidence(k) for each in trials):
                best = scaled
        if is_open("directions") and best.is_mirrored:
            (rising,) = self.tried([with_steps(best.model, directions="up")], k)
            best = rising if len(rising.blocks) == 2 else best
        return self._widened(best)

    def _widened(self, trial: Trial) -> Trial:
        """The trial in the whole table, which the test is for from now on."""
        if self._part is self._table:
            return trial
        weighed = Weighed.under(trial.weighed.scorer, self._table)
        self._test = RankTest(weighed, self.config.seed)
        blocks = [Block(each.rows, self._samples[each.columns]) for each in trial.blocks]
        if blocks:  # The last solve may get no time to add the samples that the search did not see.
            unseen = np.delete(np.arange(self._table.shape[1]), self._samples)
            blocks = _joined(blocks, weighed, trial.model.rules, unseen)
        return replace(trial, weighed=weighed, blocks=blocks)
