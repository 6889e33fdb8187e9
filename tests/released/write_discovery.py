"""How modules.* and change.* were made: run here, with the release that had reader 2 on the path.

They stand for files that users have kept, so they are not to be made again with later code.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import mwsdsp

rng = np.random.default_rng(0)
rates = rng.gamma(4, 30, (60, 1)) * np.ones(12)
rates[:20, :4] *= 6
pd.DataFrame(rng.poisson(rates)).add_prefix("s").add_prefix("g", 0).to_csv("modules.csv")
mwsdsp.discover("modules.csv", iterations=1, resamples=0, output="modules.json")
lines = [f"t{i},{old},{new},{new - old}\n" for i, (old, new) in enumerate(rng.integers(9, 999, (12, 2)))]
Path("change.csv").write_text("town,old,new,change\n" + "".join(lines))
mwsdsp.solve("change.csv", 1, threshold=4, method="greedy", pricing_solver="highs", output="change.json")
