% This file adds a stronger bound to mssp_rules.mzn or mssp_listing.mzn: Russian dolls, whose values are data.
%
% Split a row's sum into s, over the first d columns, and x, over the others. For any shift mu,
% max(0, s + x) <= max(0, s + mu) + max(0, x - mu). The second terms total at most a constant, the value of
% the doll, whichever columns are taken. So the bound is known as soon as the first d columns are decided.
%
%   Symbol     Here         Meaning
%   d          doll_depth   how many columns of doll_order come before a doll
%   mu_i       doll_shift   the shift of row i
%   C(d, mu)   doll_value   a bound on the best of the other columns, with each row starting at -mu_i
%
% This bound is not in the paper. The caller proves the values, with the compiled search.

include "dominance.mzn";

array[COLS] of COLS: doll_order;
int: n_dolls;
set of int: DOLLS = 1..n_dolls;
array[DOLLS] of COLS: doll_depth;
array[DOLLS, ROWS] of int: doll_shift;
array[DOLLS] of int: doll_value;

constraint redundant_constraint(forall(d in DOLLS)(
  total + least_charge <= doll_value[d] + sum(i in ROWS)(max(0,
    sum(j in doll_order[1..doll_depth[d]])(profit[i, j] * takes_col[j]) - row_price[i] + doll_shift[d, i]))));
