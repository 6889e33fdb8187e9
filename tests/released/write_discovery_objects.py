"""How discovery_objects.pickle was made: run here, with a release that had mwsdsp.weighing on the path.

It stands for a file that users have kept, so it is not to be made again with later code.
"""

import pickle
from pathlib import Path

import numpy as np

import mwsdsp

rng = np.random.default_rng(0)
rates = rng.gamma(4, 30, (60, 1)) * np.ones(12)
rates[:20, :4] *= 6
counts = rng.poisson(rates)
finder = mwsdsp.ModuleFinder(model="subtypes", resamples=0, random_state=0).fit(counts.T)
objects = {
    "counts": counts,
    "finder": finder,
    "scores": finder.transform(counts.T),
    "recipe": mwsdsp.Recipe(values="counts", top_rows=40),
    "instance": mwsdsp.Instance.replay(finder.result_, counts.T),
    "weights": mwsdsp.Instance.replay(finder.result_, counts.T).weights,
}
Path("discovery_objects.pickle").write_bytes(pickle.dumps(objects))
