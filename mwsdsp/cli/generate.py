"""``mwsdsp generate``."""

import argparse
from pathlib import Path

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.generating import DECIMALS, FAMILIES, LAYOUTS, generate, save_truth
from mwsdsp.support.files import atomic_path, check_writable

DELIMITERS = {".tsv": "\t", ".txt": "\t", ".csv": ","}
ENDINGS = ".npy, or .tsv, .txt or .csv with or without .gz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the shape, family and layout of the matrix."""
    add = parser.add_argument
    add("file", metavar="FILE", help=f"{ENDINGS}; the ground truth goes to NAME.truth.json beside it")
    add("--rows", type=int, required=True, metavar="M")
    add("--columns", type=int, required=True, metavar="N")
    add("-k", type=int, metavar="K", help="the number of submatrices; not needed for noise")
    add("--family", choices=FAMILIES, default="planted", help="default: planted")
    add("--layout", choices=LAYOUTS, help="default: diagonal, or staircase for a trap")
    add("--scale", type=float, metavar="S", help="a submatrix is M*S/K by N*S/K; default: 1")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")


def run(args: argparse.Namespace) -> int:
    """Write the matrix, and its ground truth beside it."""
    plain = Path(args.file.removesuffix(".gz"))
    if plain.suffix not in DELIMITERS and Path(args.file).suffix != ".npy":
        raise InputError(f"cannot write {args.file}: the name must end in {ENDINGS}")
    if args.k is None and args.family != "noise":
        raise InputError(f"the family {args.family} needs -k, the number of submatrices")
    truth_path = plain.with_suffix(".truth.json")
    for path in (args.file, truth_path):
        check_writable(path)
    options = {name: getattr(args, name) for name in ("family", "layout", "scale", "seed")}
    matrix, truth = generate(args.rows, args.columns, 1 if args.k is None else args.k, **options)
    with atomic_path(args.file) as scratch:
        if plain.suffix in DELIMITERS:
            np.savetxt(scratch, matrix, f"%.{DECIMALS}f", DELIMITERS[plain.suffix])
        else:
            np.save(scratch, matrix)
    save_truth(truth, truth_path)
    weight = sum(block.weight(matrix) for block in truth)
    print(f"{args.file}: {args.rows} x {args.columns}")
    print(f"{truth_path}: {len(truth)} implanted, of total weight {weight:.10g}")
    return 0
