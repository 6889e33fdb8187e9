% No row of a submatrix has two negative cells in it.
include "mwsdsp_inputs.mzn";

constraint forall(i in ROWS)(takes_row[i] -> sum(j in COLS where weights[i, j] < 0)(takes_col[j]) <= 1);
