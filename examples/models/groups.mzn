% A submatrix has at least one liver sample and at least one muscle sample.
include "mwsdsp_inputs.mzn";

array[int] of string: sample;
array[int] of string: tissue;

predicate has(string: wanted) =
  exists(j in COLS, s in index_set(sample) where sample[s] = column_labels[j] /\ tissue[s] = wanted)(takes_col[j]);

constraint has("liver") /\ has("muscle");
