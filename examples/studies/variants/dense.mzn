% At most a fifth of the cells of a submatrix are negative.
include "mwsdsp_inputs.mzn";

constraint sum(i in ROWS)(takes_row[i] * sum(j in COLS)((5 * (weights[i, j] < 0) - 1) * takes_col[j])) <= 0;
