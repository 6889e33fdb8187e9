% Pricing under rules, branching or a user's model: the most profitable submatrix above the threshold.
% It is mssp.mzn with the additions of submatrix.mzn, searched as dominance.mzn says.
%
% The bound is the one that propagation gives: every row keeps all the positive cells that are still open
% to it. A user's model is given beside this one:
%
%   minizinc --solver gecode mssp_rules.mzn yours.mzn sample.dzn sample_rules.dzn

include "dominance.mzn";

solve :: columns_then_rows maximize total;
