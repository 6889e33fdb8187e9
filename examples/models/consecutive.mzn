% The columns of a submatrix are consecutive: at most one of them starts a stretch.
include "submatrix.mzn";

constraint takes_col[1] + sum(j in 2..n_cols)(takes_col[j] /\ not takes_col[j - 1]) <= 1;
