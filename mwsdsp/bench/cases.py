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
class LoadedCase:
    """A matrix, ready to solve, and its ground truth, which is empty if none is known."""

    instance: Instance
    truth: tuple[Block, ...]

    def compute_digest(self) -> str:
        """Return a hash of the weights and the ground truth, so that no run is reused for other data."""
        weights = np.ascontiguousarray(self.instance.weights)
        truth = [(block.rows.tolist(), block.columns.tolist()) for block in self.truth]
        digest = hashlib.sha256(repr((weights.shape, truth)).encode())
        digest.update(weights.data)
        return digest.hexdigest()


@dataclass(frozen=True)
class GeneratedSource:
    """A matrix that `generate` makes from these keyword arguments."""

    arguments: Mapping[str, Any]

    def load(self) -> LoadedCase:
        """Generate the matrix, with its implanted submatrices as the ground truth."""
        matrix, truth = generate(**self.arguments)
        return LoadedCase(Instance.of(matrix), truth)


@dataclass(frozen=True)
class FileSource:
    """A user's file, how to turn it into weights, and the file of its ground truth."""

    path: Path
    reading: ReadOptions
    preparation: Preparation
    truth: Path | None

    def load(self) -> LoadedCase:
        """Read and prepare the file, and its ground truth if the study names one."""
        instance = Instance.of(self.path, self.reading, self.preparation)
        if self.truth is None:
            return LoadedCase(instance, ())
        return LoadedCase(instance, load_truth(self.truth, instance.weights.shape))


Source = GeneratedSource | FileSource


@dataclass(frozen=True)
class Case:
    """One instance of a study. It holds no matrix, so it is cheap to send to the process that solves it."""

    name: str
    group: str
    k: int
    source: Source
    shape: tuple[int, ...]
    digest: str
