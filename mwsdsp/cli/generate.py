"""The command ``mwsdsp generate``, which writes a matrix with implanted submatrices."""

import argparse
from pathlib import Path

import numpy as np

from mwsdsp.cli import EXIT_SUCCESS
from mwsdsp.errors import InputError
from mwsdsp.generating import DECIMALS, FAMILIES, LAYOUTS, generate, save_truth
from mwsdsp.support.files import atomic_path, check_writable

DELIMITERS = {".tsv": "\t", ".txt": "\t", ".csv": ","}
ENDINGS = ".npy, or .tsv, .txt or .csv with or without .gz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the shape, family and layout of the matrix."""
    parser.add_argument(
        "file", metavar="FILE", help=f"{ENDINGS}; the ground truth goes to NAME.truth.json beside it"
    )
    parser.add_argument("--rows", type=int, required=True, metavar="M")
    parser.add_argument("--columns", type=int, required=True, metavar="N")
    parser.add_argument("-k", type=int, metavar="K", help="the number of submatrices; not needed for noise")
    parser.add_argument("--family", choices=FAMILIES, default="planted", help="default: planted")
    parser.add_argument("--layout", choices=LAYOUTS, help="default: diagonal, or staircase for a trap")
    parser.add_argument("--scale", type=float, metavar="S", help="a submatrix is M*S/K by N*S/K; default: 1")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def run(args: argparse.Namespace) -> int:
    """Write the matrix, and its ground truth beside it."""
    uncompressed_path = Path(args.file.removesuffix(".gz"))
    delimiter = DELIMITERS.get(uncompressed_path.suffix)
    if delimiter is None and Path(args.file).suffix != ".npy":
        raise InputError(f"cannot write {args.file}: the name must end in {ENDINGS}")
    k = _choose_k(args)
    truth_path = uncompressed_path.with_suffix(".truth.json")
    check_writable(args.file)
    check_writable(truth_path)

    matrix, truth = generate(
        args.rows, args.columns, k, family=args.family, layout=args.layout, scale=args.scale, seed=args.seed
    )

    with atomic_path(args.file) as scratch:
        if delimiter is None:
            np.save(scratch, matrix)
        else:
            np.savetxt(scratch, matrix, fmt=f"%.{DECIMALS}f", delimiter=delimiter)
    save_truth(truth, truth_path)

    weight = sum(block.weight(matrix) for block in truth)
    print(f"{args.file}: {args.rows} x {args.columns}")
    print(f"{truth_path}: {len(truth)} implanted, of total weight {weight:.10g}")
    return EXIT_SUCCESS


def _choose_k(args: argparse.Namespace) -> int:
    if args.k is not None:
        return int(args.k)
    if args.family != "noise":
        raise InputError(f"the family {args.family} needs -k, the number of submatrices")
    return 1  # Noise has no submatrices, so any valid K will do.
