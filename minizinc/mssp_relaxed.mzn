% Pricing with a stronger bound: mssp_natural.mzn and the per-row Big-M relaxation.
%
% The natural bound lets every row pick its own columns. The relaxation of (9b) and (9c) in the paper
% replaces a row's gain max(0, s) by the chord over the range of its sum s. Chords are linear, so the
% rows' wishes for a column cancel out before the column is decided.
%
%   Symbol   Here       Meaning
%   alpha_i  slope      the slope of row i's chord, M_i^+ / (M_i^+ - M_i^-), in steps of 1 / STEPS
%            pull       what a column adds along the chords of all rows
%            excess     what a row gains beyond its slope: max(0, s) - alpha s
%
% Departure from the relaxation: the slopes are fixed at the root, since a model cannot restate them at
% each node. Propagation still tightens each excess as the range of the row's sum shrinks.
%
%   minizinc --solver gecode mssp_relaxed.mzn sample.dzn

include "mssp_natural.mzn";

% Finer slopes would bound better, but every sum below grows with STEPS and must fit 32 bits.
int: STEPS = 8;

array[ROWS] of 0..STEPS: slope =
  [STEPS * greatest_sum[i] div max(1, greatest_sum[i] - least_sum[i]) | i in ROWS];
array[COLS] of int: pull = [sum(i in ROWS)(slope[i] * profit[i, j]) | j in COLS];

array[ROWS] of var 0..STEPS * max(greatest_sum): excess =
  [max(-slope[i] * row_sum[i], (STEPS - slope[i]) * row_sum[i]) | i in ROWS];

% For any slopes, STEPS * max(0, s) = slope * s + excess. A row that is not allowed gains less.
constraint redundant_constraint(STEPS * total <= sum(j in COLS)(pull[j] * takes_col[j]) + sum(excess));
