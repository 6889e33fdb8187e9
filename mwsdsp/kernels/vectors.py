"""The inner loop of the Russian dolls, on 16 rows at a time.

Numba widens 16-bit arithmetic to 64 bits, so the loop is written with LLVM's vector types. They are generic,
and compile to whatever the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mwsdsp.kernels.states import LANES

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


def _fork(with_value: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, each)
            for kind, each in zip(signature.args, arguments, strict=True)
        ]
        sums, column, floors, child = (builder.bitcast(each.data, SHORTS.as_pointer()) for each in arrays)
        totals = [cgutils.alloca_once_value(builder, PAIR_SUMS(None)) for _ in range(3)]
        with cgutils.for_range(builder, builder.udiv(arrays[0].nitems, arrays[0].nitems.type(LANES))) as loop:
            old, added, floor = (
                builder.load(builder.gep(each, [loop.index]), align=2) for each in (sums, column, floors)
            )
            new = _call(builder, f"llvm.sadd.sat.v{LANES}i16", SHORTS, old, added)
            builder.store(new, builder.gep(child, [loop.index]), align=2)
            pairs = ((old, floor), (new, floor), (new, SHORTS(None)))[: 2 + with_value]
            for total, pair in zip(totals, pairs, strict=False):
                _add_pairs(builder, total, _call(builder, f"llvm.smax.v{LANES}i16", SHORTS, *pair))
        longs = (
            builder.sext(builder.load(each), ir.VectorType(ir.IntType(64), LANES // 2)) for each in totals
        )
        results = [
            _call(builder, f"llvm.vector.reduce.add.v{LANES // 2}i64", ir.IntType(64), each) for each in longs
        ]
        return context.make_tuple(builder, signature.return_type, results)

    def typed(_: Any, sums: Any, column: Any, floors: Any, child: Any) -> Any:
        return types.UniTuple(types.int64, 3)(sums, column, floors, child), generate

    return intrinsic(typed)


#: ``fork(sums, column, floors, child)`` sets ``child`` to ``sums + column``, or to the least 16-bit number if
#: that is lower. It returns the totals of ``max(sums, floors)``, of ``max(child, floors)``, and 0.
fork = _fork(with_value=False)

#: The same with the total of ``max(child, 0)`` in the last place.
fork_with_value = _fork(with_value=True)
