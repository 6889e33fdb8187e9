% For a model of your own that gives a submatrix its value. Include this file, and end with a solve item:
%
%   include "mwsdsp_objective.mzn";
%   solve maximize weight - 5 * sum(takes_col) * sum(takes_col);

include "mwsdsp_inputs.mzn";

% The sum of the submatrix's cells, in your units.
var float: weight = sum(i in ROWS, j in COLS)(weights[i, j] * (takes_row[i] * takes_col[j]));
