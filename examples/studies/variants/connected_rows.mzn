% The rows of a submatrix are connected in a network, in which each has an edge to three others.
include "submatrix.mzn";
include "connected.mzn";

array[int] of ROWS: tails = [i | i in ROWS, stride in [1, 7, 31]];
array[int] of ROWS: heads = [(i + stride - 1) mod n_rows + 1 | i in ROWS, stride in [1, 7, 31]];
array[index_set(tails)] of var bool: takes_edge;

constraint connected(tails, heads, takes_row, takes_edge);
