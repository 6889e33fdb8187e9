% A submatrix is a set of genes with all patients who have a mutation in it.
include "mwsdsp_objective.mzn";

constraint forall(i in ROWS)(takes_row[i] = exists(j in COLS where weights[i, j] < 0)(takes_col[j]));

% Each mutation weighs -1, so a patient with one counts 1, and a patient with two counts 0.
solve maximize weight + 2 * sum(takes_row);
