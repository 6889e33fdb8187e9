"""From bytes to lines, from lines to cells, and from a cell to its number."""
