% Pricing with no rules and a stronger bound: mssp_natural.mzn and the per-row Big-M relaxation.
%
%   minizinc --solver gecode mssp_relaxed.mzn sample.dzn

include "mssp_natural.mzn";
include "chords.mzn";
