"""The steps that the enumerations of independent sets in the conflict graph of the blocks share.

Two blocks conflict if no line can lie in both. All sets of blocks are masks.
"""

from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.intrinsics import lowest_bit
from mwsdsp.kernels.local_search_state import ResponseWorkspace


@kernel
def find_component(workspace: ResponseWorkspace, blocks: int) -> int:
    """Return the connected component that holds the first of the ``blocks``."""
    component = 1 << lowest_bit(blocks)
    visited = 0
    while component != visited:
        block = lowest_bit(component & ~visited)
        visited |= 1 << block
        component |= workspace.conflicts[block]
    return component


@kernel
def find_branches(workspace: ResponseWorkspace, possible: int, excluded: int) -> int:
    """Return the ``possible`` blocks on which the Bron-Kerbosch method must branch.

    These are the ones that conflict with a pivot, since every maximal independent set holds one of them.
    """
    if not possible:
        return 0
    pivots = possible
    if excluded:
        pivots = excluded
    return possible & workspace.conflicts[lowest_bit(pivots)]
