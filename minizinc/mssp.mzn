% The max-sum submatrix problem: equation (1) of the paper, with only the columns searched (section 2.1).
% profit is the matrix M, less the duals in pricing. takes_row is T, takes_col is U, and threshold is theta.
% Departures: standard constraints replace the global one, and a forbidden cell is a large finite loss.
%
%   minizinc --solver gecode mssp.mzn sample.dzn

int: n_rows;
int: n_cols;
set of int: ROWS = 1..n_rows;
set of int: COLS = 1..n_cols;
array[ROWS, COLS] of int: profit;
int: threshold;
array[COLS] of int: promise = [sum(i in ROWS)(max(0, profit[i, j])) | j in COLS];  % The most a column adds.

array[COLS] of var bool: takes_col :: add_to_output;
array[ROWS] of var int: row_sum = [sum(j in COLS)(profit[i, j] * takes_col[j]) | i in ROWS];
array[ROWS] of var bool: takes_row :: add_to_output;
var 0..sum(promise): total :: add_to_output;

constraint :: "positive_rows_taken" forall(i in ROWS)(takes_row[i] = (row_sum[i] > 0));
constraint :: "total_is_weight" total = sum(i in ROWS)(max(0, row_sum[i]));
constraint :: "beats_threshold" total > threshold;

% Dominance: a column with no gain is never needed, and one with a gain and no loss never hurts.
constraint forall(j in COLS where promise[j] = 0 \/ min(profit[.., j]) >= 0)(takes_col[j] = (promise[j] > 0));

% Deciding the most promising column first shrinks the bound fastest.
array[COLS] of COLS: richest_first = sort_by([j | j in COLS], [-promise[j] | j in COLS]);
solve :: int_search([bool2int(takes_col[j]) | j in richest_first], input_order, indomain_max) maximize total;
