% Root enumeration: every submatrix above the threshold. Where rows follow, that is one for each column set.
% It is mssp_rules.mzn without the objective.
%
%   minizinc --solver gecode --all-solutions mssp_listing.mzn sample.dzn sample_rules.dzn

include "dominance.mzn";

constraint assert(not cols_follow, "column dominance would leave sets out of the list");

solve :: columns_then_rows satisfy;
