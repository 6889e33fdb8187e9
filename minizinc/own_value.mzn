% This file adds a user's solve item to the total of submatrix.mzn. mwsdsp names its expression mwsdsp_value.

include "submatrix.mzn";

% The profits are the user's units times this power of two.
float: mwsdsp_factor;

% Like the profits, the value is never rounded down. Its own range may be far wider than the bonus allows,
% and would overflow if it were scaled. So an integer is first copied into the range that can matter.
predicate mwsdsp_counts(var int: value) = let {
  float: allowed = mwsdsp_most / mwsdsp_factor;
  int: size = floor(if has_bounds(value) then min(allowed, max(-lb(value), ub(value))) else allowed endif);
  var -size..size: copy;
} in copy = value /\
  if size * mwsdsp_factor < 1 then
    mwsdsp_bonus = (copy > 0)
  elseif mwsdsp_factor >= 1 then
    mwsdsp_bonus = round(mwsdsp_factor) * copy
  else let { int: divisor = round(1 / mwsdsp_factor); } in
    divisor * mwsdsp_bonus >= copy /\ divisor * mwsdsp_bonus < copy + divisor
  endif;

% A float may have no range at all, as a ratio has none.
predicate mwsdsp_counts(var float: value) = let {
  float: size = (mwsdsp_most + 1) / mwsdsp_factor;
  var -size..size: copy;
} in copy = value /\
  copy * mwsdsp_factor - mwsdsp_bonus <= 1.0 /\ copy * mwsdsp_factor - mwsdsp_bonus >= -1.0;

constraint mwsdsp_counts(mwsdsp_value);
