% Pricing under rules or a user's model: the most profitable submatrix above the threshold.
%
% The bound is the one that propagation gives: every row keeps all the positive cells that are still open
% to it. A user's model is given beside this one:
%
%   minizinc --solver gecode mssp_rules.mzn yours.mzn sample.dzn sample_rules.dzn

include "dominance.mzn";

solve :: columns_then_rows maximize total;
