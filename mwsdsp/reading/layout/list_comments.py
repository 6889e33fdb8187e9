"""Comments in long tables and item lists, where a name may start with # as well."""

import re

from mwsdsp.reading.text.cells import Row, clean_label, starts_with_hash

#: The comments and the header of a list are recognised in this many first rows.
HEAD_ROWS = 200

#: The remarks in a file of the SPMF library start like this.
SPMF_REMARKS = ("@CONVERTED_FROM", "@ITEM=")

HASH_BEFORE_LETTER = re.compile(r"^\s*#(?=[^\W\d])")


def is_comment(cells: list[str]) -> bool:
    """Return whether a line of a list starts with # or % as a remark does, and not as a name such as #12."""
    first = cells[0].strip()
    if first.startswith(SPMF_REMARKS):
        return True
    if not (starts_with_hash(cells) or first.startswith("%")):
        return False
    after_mark = first[1:2]
    return len(cells) == 1 or not after_mark.isalnum()


def mark_leading_comments(head: list[Row]) -> list[Row]:
    """Turn first lines such as ``#made up`` into comments, unless names that start so occur further down."""
    unmarked = (index for index, (_, cells) in enumerate(head) if cells and not starts_with_hash(cells))
    start = next(unmarked, 0)
    for _, cells in head[start:]:
        if cells and not is_comment(cells) and any(cell.strip().startswith("#") for cell in cells):
            return head
    comments = [
        (line, [HASH_BEFORE_LETTER.sub("# ", cell, count=1) for cell in cells])
        for line, cells in head[:start]
    ]
    return comments + head[start:]


def read_header_names(cells: list[str]) -> list[str]:
    """Return the names in a header, which may be written as a comment."""
    first_name = cells[0].lstrip("#% ")
    return [clean_label(name) for name in (first_name, *cells[1:])]
