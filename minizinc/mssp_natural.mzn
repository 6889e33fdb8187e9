% Pricing: the max-sum submatrix problem, equation (1) of the paper, above a threshold.
%
%   Paper             Here        Meaning
%   M_ij - lambda_ij  profit      the matrix less the master's duals, scaled and rounded up
%   theta             threshold   what a candidate must beat
%   U                 takes_col   the columns of the submatrix, the only decisions
%   T                 takes_row   its rows, which follow from the columns (section 2.1)
%
% The caller makes the columns the short side. The bound is the one that propagation gives: every
% row keeps all the positive cells that are still open to it.
%
% Departures from the paper: standard constraints stand in for its global constraint, forbidden
% cells are listed rather than set to minus infinity, and the pair rules of branch-and-price are new.
%
%   minizinc --solver gecode mssp_natural.mzn sample.dzn

int: n_rows;
int: n_cols;
set of int: ROWS = 1..n_rows;
set of int: COLS = 1..n_cols;
array[ROWS, COLS] of int: profit;
int: threshold;

% The columns that each row must not be combined with.
array[ROWS] of set of COLS: forbidden;

% Rule r is about two cells of one row. They are covered both or neither if rule_together[r],
% and never both otherwise.
int: n_rules;
set of int: RULES = 1..n_rules;
array[RULES] of ROWS: rule_row;
array[RULES] of COLS: rule_first;
array[RULES] of COLS: rule_second;
array[RULES] of bool: rule_together;

constraint assert(n_rows > 0 /\ n_cols > 0, "the matrix is empty");
constraint assert(threshold >= 0, "the empty submatrix weighs 0, so the threshold starts there");

% The most and the least that each row can sum to.
array[ROWS] of int: greatest_sum = [sum(j in COLS)(max(0, profit[i, j])) | i in ROWS];
array[ROWS] of int: least_sum = [sum(j in COLS)(min(0, profit[i, j])) | i in ROWS];

% The most that each column can add. Deciding the richest first shrinks the bound fastest.
array[COLS] of int: promise = [sum(i in ROWS)(max(0, profit[i, j])) | j in COLS];
array[COLS] of COLS: richest_first = sort_by([j | j in COLS], [-promise[j] | j in COLS]);

% The columns that no rule ties to another.
set of COLS: UNTIED = COLS diff ({rule_first[r] | r in RULES} union {rule_second[r] | r in RULES});

array[COLS] of var bool: takes_col :: add_to_output;
array[ROWS] of var min(least_sum)..max(greatest_sum): row_sum =
  [sum(j in COLS)(profit[i, j] * takes_col[j]) | i in ROWS];

% Whether the taken columns leave row i free to join.
array[ROWS] of var bool: allowed = [
  forall(j in forbidden[i])(not takes_col[j]) /\
  forall(r in RULES where rule_row[r] = i)(
    if rule_together[r]
    then takes_col[rule_first[r]] = takes_col[rule_second[r]]
    else not (takes_col[rule_first[r]] /\ takes_col[rule_second[r]])
    endif)
  | i in ROWS];

% Row dominance: rows do not affect each other, so an allowed row is taken exactly when it adds something.
array[ROWS] of var bool: takes_row :: add_to_output = [allowed[i] /\ row_sum[i] > 0 | i in ROWS];
array[ROWS] of var 0..max(greatest_sum): row_gain = [allowed[i] * max(0, row_sum[i]) | i in ROWS];

% Were total defined by this sum, MiniZinc would inline it, and no other bound would meet the incumbent.
var 0..sum(greatest_sum): total :: add_to_output;
constraint total = sum(row_gain);

% Only an improving candidate is of use. If there is none, the threshold bounds the optimum.
constraint total > threshold;

% Column dominance: leaving out a column with no positive cell never loses anything.
constraint forall(j in UNTIED where promise[j] = 0)(not takes_col[j]);

% Column dominance: neither does taking one with a positive cell, no negative one and none forbidden.
constraint forall(j in UNTIED where promise[j] > 0 /\
                  forall(i in ROWS)(profit[i, j] >= 0 /\ not (j in forbidden[i])))(takes_col[j]);

% Chuffed fails on a bool_search over a column that dominance has fixed; int_search is safe.
solve :: int_search([bool2int(takes_col[j]) | j in richest_first], input_order, indomain_max)
  maximize total;
