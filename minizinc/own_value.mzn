% Pricing under a user's solve item. mwsdsp names its expression mwsdsp_value, and it is counted here.

include "submatrix.mzn";

% The profits are this fraction of the user's units.
int: mwsdsp_numerator;
int: mwsdsp_denominator;

% Like the profits, the value is never rounded down.
predicate mwsdsp_counts(var int: value) =
  mwsdsp_bonus = (mwsdsp_numerator * value + mwsdsp_denominator - 1) div mwsdsp_denominator;
predicate mwsdsp_counts(var float: value) =
  value * (mwsdsp_numerator / mwsdsp_denominator) - mwsdsp_bonus <= 1.0 /\
  value * (mwsdsp_numerator / mwsdsp_denominator) - mwsdsp_bonus >= -1.0;

constraint mwsdsp_counts(mwsdsp_value);
