% A stronger bound for pricing: the per-row Big-M relaxation.
%
% The natural bound lets every row pick its own columns. Relaxing (9b) and (9c) of the paper replaces
% a row's gain max(0, s) by the chord over the range that its sum s can still reach. Chords are linear,
% so the rows' wishes for an open column cancel out before the column is decided.
%
%   Symbol   Here         Meaning
%   d        CHECKPOINTS  the depths of the search at which the bound is stated
%   M_i^+    rise         the most that the open columns can add to row i
%   -M_i^-   fall         the most that they can take from it
%   alpha_i  slope        the slope of the row's chord, in steps of 1 / STEPS
%
% Departure from the relaxation: it is stated at two depths of the fixed search order, not at every
% node. Each depth costs as much to propagate as the rest of the model.

include "dominance.mzn";

% Finer slopes would bound better, but every sum below grows with STEPS and must fit 32 bits.
int: STEPS = 8;

% Earlier the chords are too long to prune, and later the natural bound does it alone.
set of int: CHECKPOINTS = {n_cols * 6 div 10, n_cols * 7 div 10} diff {0};

% STEPS times a bound on the total, exact in the first d columns. It holds for any slopes, since
% max(0, s) - slope * s is convex and so largest at an end of the range. A row that is not taken
% only gains less.
function var int: chord_bound(int: d) = let {
  array[int] of COLS: decided = richest_first[1..d];
  array[int] of COLS: open = richest_first[d + 1..n_cols];
  array[ROWS] of int: rise = [sum(j in open)(max(0, profit[i, j])) | i in ROWS];
  array[ROWS] of int: fall = [sum(j in open)(max(0, -profit[i, j])) | i in ROWS];
  array[ROWS] of int: notch = [max(1, (rise[i] + fall[i]) div STEPS) | i in ROWS];
  array[ROWS] of var int: top = [sum(j in decided)(profit[i, j] * takes_col[j]) - row_price[i] + rise[i]
                                 | i in ROWS];
  array[ROWS] of var 0..STEPS: slope = [min(STEPS, max(0, top[i] + notch[i] div 2) div notch[i]) | i in ROWS];
} in sum(i in ROWS)(max(slope[i] * fall[i], STEPS * top[i] - slope[i] * rise[i]))
   + sum(j in open)(max(0, sum(i in ROWS)(slope[i] * profit[i, j])));

constraint redundant_constraint(forall(d in CHECKPOINTS)(STEPS * (total + least_charge) <= chord_bound(d)));
