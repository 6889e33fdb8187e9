"""The instances of a study: how to get each matrix, and a digest that tells when it has changed."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.generating import generate, load_truth
from mwsdsp.instance import Instance
from mwsdsp.preparation import Preparation
from mwsdsp.reading import ReadOptions


@dataclass(frozen=True, eq=False)
class Loaded:
    """A matrix, ready to solve, and its ground truth; that is empty if none is known."""

    instance: Instance
    truth: tuple[Block, ...]

    def digest(self) -> str:
        """A hash of the weights and the ground truth, so that no stored run is reused for other data."""
        weights = np.ascontiguousarray(self.instance.weights)
        sides = [(block.rows.tolist(), block.columns.tolist()) for block in self.truth]
        content = hashlib.sha256(repr((weights.shape, sides)).encode())
        content.update(weights.data)
        return content.hexdigest()


@dataclass(frozen=True)
class GeneratedSource:
    """The arguments of `generate`."""

    arguments: Mapping[str, Any]

    def load(self) -> Loaded:
        """Generate the matrix, with its implanted submatrices as the ground truth."""
        matrix, truth = generate(**self.arguments)
        return Loaded(Instance.of(matrix), truth)


@dataclass(frozen=True)
class FileSource:
    """A user's file, how to turn it into weights, and the file of its ground truth."""

    path: Path
    reading: ReadOptions
    preparation: Preparation
    truth: Path | None

    def load(self) -> Loaded:
        """Read and prepare the file, and its ground truth if the study names one."""
        instance = Instance.of(self.path, self.reading, self.preparation)
        return Loaded(instance, load_truth(self.truth, instance.weights.shape) if self.truth else ())


@dataclass(frozen=True)
class Case:
    """One instance. It holds no matrix, so it is cheap to send to the process that solves it."""

    name: str
    group: str
    k: int
    source: GeneratedSource | FileSource
    shape: tuple[int, ...]
    digest: str
