"""The LLVM code of the intrinsics. Most are the inner loops of the Russian dolls, on 16 rows at a time.

Numba widens 16-bit arithmetic to 64 bits, so the loops are written with LLVM's vector types. They are
generic, and compile to whatever the processor has.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mwsdsp.kernels.intrinsics import (
    LANES,
    MAX_OVERLAPPING_BLOCKS,
    assign_column,
    branch_and_evaluate,
    branch_on_column,
    count_bits,
    lowest_bit,
)

#: A vector of 16-bit values, one for each lane.
SHORTS = ir.VectorType(ir.IntType(16), LANES)

#: A vector of 32-bit running totals, one for each two neighbouring lanes.
PAIR_SUMS = ir.VectorType(ir.IntType(32), LANES // 2)

#: NumPy promises no more alignment than the size of one element, in bytes.
ALIGNMENT = 2


class _ColumnAssignment(NamedTuple):
    """The arrays that `assign_column` takes, as Numba's structures."""

    sums: Any
    column: Any
    child: Any
    next_column: Any
    values: Any


def _call_llvm(builder: Any, name: str, return_type: Any, *arguments: Any) -> Any:
    """Write a call of one of LLVM's own functions."""
    function_type = ir.FunctionType(return_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


def _unpack_arrays(context: Any, builder: Any, array_types: Sequence[Any], arguments: Any) -> list[Any]:
    """Return Numba's structure for each array, which has its ``data`` and its length ``nitems``."""
    return [
        context.make_array(array_type)(context, builder, argument)
        for array_type, argument in zip(array_types, arguments, strict=True)
    ]


def _count_vectors(builder: Any, array: Any) -> Any:
    return builder.udiv(array.nitems, array.nitems.type(LANES))


def _locate_vector(builder: Any, array: Any, index: Any) -> Any:
    vectors = builder.bitcast(array.data, SHORTS.as_pointer())
    return builder.gep(vectors, [index])


def _load_vector(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_locate_vector(builder, array, index), align=ALIGNMENT)


def _store_vector(builder: Any, vector: Any, array: Any, index: Any) -> None:
    builder.store(vector, _locate_vector(builder, array, index), align=ALIGNMENT)


def _create_total(builder: Any) -> Any:
    """Return the address of a running total of the type `PAIR_SUMS`, which starts at 0."""
    return cgutils.alloca_once_value(builder, PAIR_SUMS(None))


def _add_to_total(builder: Any, total: Any, vector: Any) -> None:
    """Add neighbouring lanes to a running ``total``, which is one instruction on most processors."""
    wide = builder.sext(vector, ir.VectorType(ir.IntType(32), LANES))
    old_total = builder.load(total)
    even_lanes = builder.shuffle_vector(wide, wide, PAIR_SUMS(list(range(0, LANES, 2))))
    odd_lanes = builder.shuffle_vector(wide, wide, PAIR_SUMS(list(range(1, LANES, 2))))
    builder.store(builder.add(old_total, builder.add(even_lanes, odd_lanes)), total)


def _reduce_total(builder: Any, total: Any) -> Any:
    """Return the sum of all lanes of a running ``total``, in 64 bits."""
    wide = builder.sext(builder.load(total), ir.VectorType(ir.IntType(64), LANES // 2))
    return _call_llvm(builder, f"llvm.vector.reduce.add.v{LANES // 2}i64", ir.IntType(64), wide)


def _add_saturating(builder: Any, first: Any, second: Any) -> Any:
    return _call_llvm(builder, f"llvm.sadd.sat.v{LANES}i16", SHORTS, first, second)


def _take_maximum(builder: Any, vectors: Sequence[Any]) -> Any:
    """Return the largest value of the ``vectors`` in each lane."""
    maximum = vectors[0]
    for vector in vectors[1:]:
        maximum = _call_llvm(builder, f"llvm.smax.v{LANES}i16", SHORTS, maximum, vector)
    return maximum


def _write_lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    is_zero_undefined = context.get_constant(types.boolean, False)
    return builder.cttz(arguments[0], is_zero_undefined)


def _write_count_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


def _write_branching(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write `branch_on_column` or `branch_and_evaluate`, which differ only in how many totals they return."""
    sums, column, row_floors, child = _unpack_arrays(context, builder, signature.args, arguments)
    totals = [_create_total(builder) for _ in signature.return_type]
    with cgutils.for_range(builder, _count_vectors(builder, sums)) as loop:
        old_sums = _load_vector(builder, sums, loop.index)
        cells = _load_vector(builder, column, loop.index)
        floors = _load_vector(builder, row_floors, loop.index)
        new_sums = _add_saturating(builder, old_sums, cells)
        _store_vector(builder, new_sums, child, loop.index)
        terms = [(old_sums, floors), (new_sums, floors), (new_sums, SHORTS(None))]
        for total, term in zip(totals, terms, strict=False):
            _add_to_total(builder, total, _take_maximum(builder, term))
    results = [_reduce_total(builder, total) for total in totals]
    return context.make_tuple(builder, signature.return_type, results)


def _write_unrolled_assignment(builder: Any, arrays: _ColumnAssignment, mask: Any, mask_count: int) -> None:
    """Write the body of `assign_column` for ``mask_count`` masks, with the loops over masks unrolled."""
    integer = mask.type
    zeros = SHORTS(None)
    nonzero_masks = range(1, mask_count)

    # A filter is all ones if a row with that mask covers its cell in the column, and otherwise all zeros.
    filters = {}
    for row_mask in nonzero_masks:
        is_covered = builder.icmp_signed("!=", builder.and_(mask, integer(row_mask)), integer(0))
        filters[row_mask] = builder.select(is_covered, SHORTS([-1] * LANES), zeros)

    totals = {next_mask: _create_total(builder) for next_mask in nonzero_masks}
    with cgutils.for_range(builder, _count_vectors(builder, arrays.column)) as loop:
        cells = _load_vector(builder, arrays.column, loop.index)
        next_cells = _load_vector(builder, arrays.next_column, loop.index)
        new_sums = {0: zeros}
        for row_mask in nonzero_masks:
            index = builder.add(builder.mul(loop.index, integer(mask_count - 1)), integer(row_mask - 1))
            old_sums = _load_vector(builder, arrays.sums, index)
            new_sums[row_mask] = _add_saturating(builder, old_sums, builder.and_(cells, filters[row_mask]))
            _store_vector(builder, new_sums[row_mask], arrays.child, index)
        for next_mask, total in totals.items():
            covering = [sums for row_mask, sums in new_sums.items() if row_mask & next_mask]
            not_covering = [sums for row_mask, sums in new_sums.items() if not row_mask & next_mask]
            best_covering = _add_saturating(builder, _take_maximum(builder, covering), next_cells)
            _add_to_total(builder, total, _take_maximum(builder, [best_covering, *not_covering]))
    for next_mask, total in totals.items():
        builder.store(_reduce_total(builder, total), builder.gep(arrays.values.data, [integer(next_mask)]))


def _write_assignment(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write `assign_column`, with one body for each number of submatrices."""
    *array_arguments, mask = arguments
    arrays = _ColumnAssignment(*_unpack_arrays(context, builder, signature.args[:-1], array_arguments))
    mask_count = arrays.values.nitems
    for block_count in range(2, MAX_OVERLAPPING_BLOCKS + 1):
        with builder.if_then(builder.icmp_signed("==", mask_count, mask_count.type(2**block_count))):
            _write_unrolled_assignment(builder, arrays, mask, 2**block_count)
    return context.get_dummy_value()


#: For each intrinsic, the function that writes its code.
CODE_GENERATORS: dict[Callable[..., Any], Callable[..., Any]] = {
    lowest_bit: _write_lowest_bit,
    count_bits: _write_count_bits,
    branch_on_column: _write_branching,
    branch_and_evaluate: _write_branching,
    assign_column: _write_assignment,
}
