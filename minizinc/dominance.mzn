% The dominance and the search order of mssp.mzn, for a submatrix under rules. This file adds the conditions:
% each dominance fails under some limit or user's constraint, and the caller then switches it off.

include "submatrix.mzn";

% Whether any set of columns is allowed and only the best is wanted.
bool: cols_follow;

% Row dominance (section 2.1 of the paper): an allowed row is taken exactly when it adds something.
constraint forall(i in ROWS where rows_follow)(
  takes_row[i] = (row_allowed[i] /\ row_sum[i] > 0) /\ row_gain[i] = row_allowed[i] * max(0, row_sum[i]));

% The most that each column can add.
array[COLS] of int: promise = [sum(i in ROWS)(max(0, profit[i, j])) - col_price[j] | j in COLS];

% The columns that no branching decision ties to another.
set of COLS: UNTIED = COLS diff array2set(row_decision_first_col ++ row_decision_second_col);

% Column dominance: leaving out a column that promises nothing never loses anything.
constraint forall(j in UNTIED where cols_follow /\ promise[j] <= 0)(not takes_col[j]);

% Column dominance: neither does taking a free one with a positive cell, no negative one and none forbidden.
constraint forall(j in UNTIED where cols_follow /\ promise[j] > 0 /\ col_price[j] = 0 /\
                  forall(i in ROWS)(profit[i, j] >= 0 /\ not (j in forbidden[i])))(takes_col[j]);

% Deciding the richest column first shrinks the bound fastest. Open rows follow, the heaviest first.
array[COLS] of COLS: richest_first = sort_by([j | j in COLS], [-promise[j] | j in COLS]);

% Chuffed fails on a bool_search over a column that dominance has fixed; int_search is safe.
ann: columns_then_rows = seq_search([
  int_search([bool2int(takes_col[j]) | j in richest_first], input_order, indomain_max),
  int_search([row_gain[i] | i in ROWS where not rows_follow], largest, indomain_max)]);
