% A submatrix under rules and branching. Read mssp.mzn first: this file has the same data and variables, and
% adds forbidden cells, size limits, prices on lines, branching decisions and a user's solve item. Those can
% tie the rows to each other, so it leaves the choice of the rows and the search to dominance.mzn.
%
% Include this file in your own model, and constrain takes_row and takes_col:
%
%   include "submatrix.mzn";
%   constraint sum(takes_col) <= 2;
%
%   Paper             Here        Meaning
%   M_ij - lambda_ij  profit      the matrix less the master's duals, scaled and rounded up
%   theta             threshold   what a candidate must beat
%   U                 takes_col   the columns of the submatrix
%   T                 takes_row   its rows
%
% Departures from the paper: standard constraints stand in for its global constraint, and forbidden cells
% are listed rather than set to minus infinity. The rules and the branching decisions are new.

% As in mssp.mzn.
int: n_rows;
int: n_cols;
set of int: ROWS = 1..n_rows;
set of int: COLS = 1..n_cols;
array[ROWS, COLS] of int: profit;
int: threshold;

% Added: the columns that each row must not be combined with.
array[ROWS] of set of COLS: forbidden;

% Added: branching decisions about two cells of one row. Those of decision d are covered both or neither if
% row_decision_together[d], and never both otherwise.
int: n_row_decisions;
set of int: ROW_DECISIONS = 1..n_row_decisions;
array[ROW_DECISIONS] of ROWS: row_decision_row;
array[ROW_DECISIONS] of COLS: row_decision_first_col;
array[ROW_DECISIONS] of COLS: row_decision_second_col;
array[ROW_DECISIONS] of bool: row_decision_together;

% Added: the same decisions about two cells of different rows.
int: n_cell_decisions;
set of int: CELL_DECISIONS = 1..n_cell_decisions;
array[CELL_DECISIONS] of ROWS: cell_decision_first_row;
array[CELL_DECISIONS] of COLS: cell_decision_first_col;
array[CELL_DECISIONS] of ROWS: cell_decision_second_row;
array[CELL_DECISIONS] of COLS: cell_decision_second_col;
array[CELL_DECISIONS] of bool: cell_decision_together;

% Added: size limits, and a price for each line. That is its cost, plus the duals of the master's
% constraints on it, such as being exclusive.
int: min_rows;
int: max_rows;
int: min_cols;
int: max_cols;
array[ROWS] of int: row_price;
array[COLS] of int: col_price;

% Whether nothing ties one row to another, so that dominance.mzn may decide the rows.
bool: rows_follow;

constraint assert(n_rows > 0 /\ n_cols > 0, "the matrix is empty");

% The most and the least that each row can sum to, and that the columns can cost.
array[ROWS] of int: greatest_sum = [sum(j in COLS)(max(0, profit[i, j])) - row_price[i] | i in ROWS];
array[ROWS] of int: least_sum = [sum(j in COLS)(min(0, profit[i, j])) - row_price[i] | i in ROWS];
int: least_charge = sum(j in COLS)(min(0, col_price[j]));

array[COLS] of var bool: takes_col :: add_to_output;
array[ROWS] of var bool: takes_row :: add_to_output;

array[ROWS] of var min(least_sum)..max(greatest_sum): row_sum =
  [sum(j in COLS)(profit[i, j] * takes_col[j]) - row_price[i] | i in ROWS];

% Whether the taken columns leave row i free to join.
array[ROWS] of var bool: row_allowed = [
  forall(j in forbidden[i])(not takes_col[j]) /\
  forall(d in ROW_DECISIONS where row_decision_row[d] = i)(
    if row_decision_together[d]
    then takes_col[row_decision_first_col[d]] = takes_col[row_decision_second_col[d]]
    else not (takes_col[row_decision_first_col[d]] /\ takes_col[row_decision_second_col[d]])
    endif)
  | i in ROWS];
constraint forall(i in ROWS)(takes_row[i] -> row_allowed[i]);

constraint forall(d in CELL_DECISIONS)(let {
  var bool: covers_first = takes_row[cell_decision_first_row[d]] /\ takes_col[cell_decision_first_col[d]];
  var bool: covers_second = takes_row[cell_decision_second_row[d]] /\ takes_col[cell_decision_second_col[d]];
} in
  if cell_decision_together[d]
  then covers_first = covers_second
  else not (covers_first /\ covers_second)
  endif);

constraint min_rows <= sum(takes_row) /\ sum(takes_row) <= max_rows;
constraint min_cols <= sum(takes_col) /\ sum(takes_col) <= max_cols;

% What each row adds. Where rows follow, dominance.mzn states this in a form that propagates better.
array[ROWS] of var min(0, min(least_sum))..max(0, max(greatest_sum)): row_gain;
constraint forall(i in ROWS where not rows_follow)(row_gain[i] = takes_row[i] * row_sum[i]);

% Added: what a user's solve item is worth, and its greatest size; see own_value.mzn. With none it is 0.
opt int: mwsdsp_reach;
int: mwsdsp_most = mwsdsp_reach default 0;
var -mwsdsp_most..mwsdsp_most: mwsdsp_bonus;

% Only an improving candidate is of use. If there is none, the threshold bounds the optimum.
% Were total defined by its sum, MiniZinc would inline it, and no other bound would meet the incumbent.
var threshold..max(threshold, mwsdsp_most + sum(i in ROWS)(max(0, greatest_sum[i])) - least_charge): total
  :: add_to_output;
constraint total = sum(row_gain) - sum(j in COLS)(col_price[j] * takes_col[j]) + mwsdsp_bonus;
constraint total > threshold;
