% What a submatrix is, the rules that it keeps, and its profit: equation (1) of the paper.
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

int: n_rows;
int: n_cols;
set of int: ROWS = 1..n_rows;
set of int: COLS = 1..n_cols;
array[ROWS, COLS] of int: profit;
int: threshold;

% The columns that each row must not be combined with.
array[ROWS] of set of COLS: forbidden;

% Branching decision r is about two cells of one row. They are covered both or neither if
% rule_together[r], and never both otherwise.
int: n_rules;
set of int: RULES = 1..n_rules;
array[RULES] of ROWS: rule_row;
array[RULES] of COLS: rule_first;
array[RULES] of COLS: rule_second;
array[RULES] of bool: rule_together;

% The same for two cells of different rows.
int: n_links;
set of int: LINKS = 1..n_links;
array[LINKS] of ROWS: link_first_row;
array[LINKS] of COLS: link_first_col;
array[LINKS] of ROWS: link_second_row;
array[LINKS] of COLS: link_second_col;
array[LINKS] of bool: link_together;

% The rules: size limits, and a price for each line. That is its cost, plus the duals of the master's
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
  forall(r in RULES where rule_row[r] = i)(
    if rule_together[r]
    then takes_col[rule_first[r]] = takes_col[rule_second[r]]
    else not (takes_col[rule_first[r]] /\ takes_col[rule_second[r]])
    endif)
  | i in ROWS];
constraint forall(i in ROWS)(takes_row[i] -> row_allowed[i]);

constraint forall(l in LINKS)(let {
  var bool: covers_first = takes_row[link_first_row[l]] /\ takes_col[link_first_col[l]];
  var bool: covers_second = takes_row[link_second_row[l]] /\ takes_col[link_second_col[l]];
} in if link_together[l] then covers_first = covers_second else not (covers_first /\ covers_second) endif);

constraint min_rows <= sum(takes_row) /\ sum(takes_row) <= max_rows;
constraint min_cols <= sum(takes_col) /\ sum(takes_col) <= max_cols;

% What each row adds. Where rows follow, dominance.mzn states this in a form that propagates better.
array[ROWS] of var min(0, min(least_sum))..max(0, max(greatest_sum)): row_gain;
constraint forall(i in ROWS where not rows_follow)(row_gain[i] = takes_row[i] * row_sum[i]);

% What a user's solve item adds, and its greatest size; see own_value.mzn. With none it is 0.
opt int: mwsdsp_reach;
int: mwsdsp_most = mwsdsp_reach default 0;
var -mwsdsp_most..mwsdsp_most: mwsdsp_bonus;

% Only an improving candidate is of use. If there is none, the threshold bounds the optimum.
% Were total defined by its sum, MiniZinc would inline it, and no other bound would meet the incumbent.
var threshold..max(threshold, mwsdsp_most + sum(i in ROWS)(max(0, greatest_sum[i])) - least_charge): total
  :: add_to_output;
constraint total = sum(row_gain) - sum(j in COLS)(col_price[j] * takes_col[j]) + mwsdsp_bonus;
constraint total > threshold;
