"""The `instructions` in LLVM's terms. Most are the inner loops of the Russian dolls, on 16 rows at a time.

Numba widens 16-bit arithmetic to 64 bits, so the loops are written with LLVM's vector types. They are
generic, and compile to whatever the processor has.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mwsdsp.kernels import instructions
from mwsdsp.kernels.instructions import LANES, MOST_COVERS

SHORTS = ir.VectorType(ir.IntType(16), LANES)
PAIR_SUMS = ir.VectorType(ir.IntType(32), LANES // 2)


def _call(builder: Any, name: str, returned: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returned, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _add_pairs(builder: Any, total: Any, shorts: Any) -> None:
    """Add neighbouring lanes to a 32-bit ``total``, which is one instruction on most processors."""
    wide = builder.sext(shorts, ir.VectorType(ir.IntType(32), LANES))
    halves = (builder.shuffle_vector(wide, wide, PAIR_SUMS(list(range(first, LANES, 2)))) for first in (0, 1))
    builder.store(builder.add(builder.load(total), builder.add(*halves)), total)


def _total(builder: Any, pair_sums: Any) -> Any:
    longs = builder.sext(builder.load(pair_sums), ir.VectorType(ir.IntType(64), LANES // 2))
    return _call(builder, f"llvm.vector.reduce.add.v{LANES // 2}i64", ir.IntType(64), longs)


def _add(builder: Any, first: Any, second: Any) -> Any:
    return _call(builder, f"llvm.sadd.sat.v{LANES}i16", SHORTS, first, second)


def _largest(builder: Any, shorts: Any) -> Any:
    return reduce(lambda *pair: _call(builder, f"llvm.smax.v{LANES}i16", SHORTS, *pair), shorts)


def _lowest(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], context.get_constant(types.boolean, False))


def _count_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


def _fork(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """`fork` or `fork_with_value`: it makes as many totals as the signature returns."""
    arrays = [
        context.make_array(kind)(context, builder, each)
        for kind, each in zip(signature.args, arguments, strict=True)
    ]
    sums, column, floors, child = (builder.bitcast(each.data, SHORTS.as_pointer()) for each in arrays)
    totals = [cgutils.alloca_once_value(builder, PAIR_SUMS(None)) for _ in signature.return_type]
    with cgutils.for_range(builder, builder.udiv(arrays[0].nitems, arrays[0].nitems.type(LANES))) as loop:
        old, added, floor = (
            builder.load(builder.gep(each, [loop.index]), align=2) for each in (sums, column, floors)
        )
        new = _add(builder, old, added)
        builder.store(new, builder.gep(child, [loop.index]), align=2)
        for total, pair in zip(totals, [(old, floor), (new, floor), (new, SHORTS(None))], strict=False):
            _add_pairs(builder, total, _largest(builder, pair))
    return context.make_tuple(builder, signature.return_type, [_total(builder, each) for each in totals])


def _grow_masks(builder: Any, arrays: list[Any], mask: Any, width: int) -> None:
    """The body of `grow` for ``width`` masks, unrolled."""
    sums, column, child, following = (builder.bitcast(each.data, SHORTS.as_pointer()) for each in arrays[:4])
    whole, zero, masks = mask.type, SHORTS(None), range(1, width)
    meets = {own: builder.icmp_signed("!=", builder.and_(mask, whole(own)), whole(0)) for own in masks}
    keeps = {own: builder.select(meets[own], SHORTS([-1] * LANES), zero) for own in masks}
    totals = {given: cgutils.alloca_once_value(builder, PAIR_SUMS(None)) for given in masks}
    with cgutils.for_range(builder, builder.udiv(arrays[1].nitems, whole(LANES))) as loop:
        added, cells = (
            builder.load(builder.gep(each, [loop.index]), align=2) for each in (column, following)
        )
        new = {0: zero}
        for own in masks:
            place = [builder.add(builder.mul(loop.index, whole(width - 1)), whole(own - 1))]
            old = builder.load(builder.gep(sums, place), align=2)
            new[own] = _add(builder, old, builder.and_(added, keeps[own]))
            builder.store(new[own], builder.gep(child, place), align=2)
        for given, total in totals.items():
            taking = _add(builder, _largest(builder, [new[own] for own in new if own & given]), cells)
            _add_pairs(
                builder, total, _largest(builder, [taking, *(new[own] for own in new if not own & given)])
            )
    for given, total in totals.items():
        builder.store(_total(builder, total), builder.gep(arrays[4].data, [whole(given)]))


def _grow(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pairs = zip(signature.args[:-1], arguments, strict=False)
    arrays = [context.make_array(kind)(context, builder, each) for kind, each in pairs]
    for k in range(2, MOST_COVERS + 1):
        with builder.if_then(builder.icmp_signed("==", arrays[4].nitems, arrays[4].nitems.type(2**k))):
            _grow_masks(builder, arrays, arguments[-1], 2**k)
    return context.get_dummy_value()


#: For each instruction, what writes its code.
WRITERS: dict[Callable[..., Any], Callable[..., Any]] = {
    instructions.lowest: _lowest,
    instructions.count_bits: _count_bits,
    instructions.fork: _fork,
    instructions.fork_with_value: _fork,
    instructions.grow: _grow,
}
