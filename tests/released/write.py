"""How the files of this folder were made: run here, with release 0.1.0 on the path.

They stand for files that users have kept, so they are not to be made again with later code.
"""

import pickle
from pathlib import Path

import mwsdsp

config = mwsdsp.Config().updated({"method": "greedy", "pricing_solver": "highs", "seed": 3})
preparation = mwsdsp.Preparation(threshold=4)
options = {"config": config, "preparation": preparation}
for name in ("summaries", "long"):
    mwsdsp.solve(
        f"{name}.csv", 1, threshold=4, method="greedy", pricing_solver="highs", output=f"{name}.json"
    )
objects = {
    "Result": mwsdsp.solve("table.csv", 2, output="result.json", certificate="certificate.npz", **options),
    "Sweep": mwsdsp.sweep("table.csv", [1, 2], **options),
    "Config": config,
    "Instance": mwsdsp.Instance.of("table.csv", preparation=preparation),
    "Certificate": mwsdsp.Certificate.load("certificate.npz"),
}
# With protocol 4, an array names only the function that NumPy keeps for reading old pickles.
Path("objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))
