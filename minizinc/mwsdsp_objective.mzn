% For a model of your own that gives a submatrix its value. Include this file, and end with a solve item:
%
%   include "mwsdsp_objective.mzn";
%   solve maximize weight - 5 * sum(takes_col) * sum(takes_col);

include "mwsdsp_inputs.mzn";

% The sum of the submatrix's cells, in your units. Lines that are known to be left out are skipped, so that
% one given submatrix is checked quickly.
var float: weight =
  sum(i in ROWS where ub(bool2int(takes_row[i])) = 1, j in COLS where ub(bool2int(takes_col[j])) = 1)(
    weights[i, j] * (takes_row[i] * takes_col[j]));
