% A submatrix is worth its weight less the square of its number of columns.
include "mwsdsp_objective.mzn";

solve maximize weight - sum(takes_col) * sum(takes_col);
