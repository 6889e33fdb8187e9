% A submatrix of modules.csv has at least one liver sample and at least one muscle sample.
include "submatrix.mzn";

set of COLS: LIVER = {1, 2};
set of COLS: MUSCLE = {3, 4};

constraint exists(j in LIVER)(takes_col[j]) /\ exists(j in MUSCLE)(takes_col[j]);
