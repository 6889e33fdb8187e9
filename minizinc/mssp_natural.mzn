% Pricing with no rules: the max-sum submatrix problem, equation (1) of the paper, above a threshold.
% The caller makes the columns the short side.
%
%   minizinc --solver gecode mssp_natural.mzn sample.dzn

include "mssp_rules.mzn";

constraint assert(threshold >= 0, "the empty submatrix weighs 0, so the threshold starts there");

min_rows = 0;
max_rows = n_rows;
min_cols = 0;
max_cols = n_cols;
row_price = [0 | i in ROWS];
col_price = [0 | j in COLS];
rows_follow = true;
cols_follow = true;

n_links = 0;
link_first_row = [];
link_first_col = [];
link_second_row = [];
link_second_col = [];
link_together = [];
