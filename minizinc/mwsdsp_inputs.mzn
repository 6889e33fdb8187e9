% The prepared weights and the labels, for a model of your own. mwsdsp fills them in if you include this file.

include "submatrix.mzn";

% In your units, and the same in every round. A forbidden cell is 0 here, and is never covered.
array[ROWS, COLS] of float: weights;

% A line with no label has its index from 0, as text.
array[ROWS] of string: row_labels;
array[COLS] of string: column_labels;
