% Global constraints as flows, for reading a model into linear inequalities.
%
% The standard library decomposes these into element constraints, whose linear form is weak and, for a graph,
% quadratic in its size. While a model is read, a call of `regular` goes to `mwsdsp_regular`, and so on.
% Solvers, and so the last check, always get the model as it was written.

% One unit flows through the automaton's transitions, from its first state to an accepting one.
predicate mwsdsp_regular(array[int] of var int: word, int: n_states, int: n_symbols,
                         array[int, int] of int: next, int: first, set of int: accepting) = let {
  array[int] of var int: symbol = array1d(word);
  set of int: STEPS = index_set(symbol);
  set of int: STATES = 1..n_states;
  set of int: SYMBOLS = 1..n_symbols;
  array[STEPS, STATES, SYMBOLS] of var 0..1: takes;
} in assert(length(word) > 0 /\ index_set_1of2(next) = STATES /\ index_set_2of2(next) = SYMBOLS, "no automaton",
  forall(t in STEPS, q in STATES, s in SYMBOLS)(
    if next[q, s] = 0 \/ (t = 1 /\ q != first) \/ (t = max(STEPS) /\ not (next[q, s] in accepting))
    then takes[t, q, s] = 0 else true endif) /\
  forall(t in STEPS)(sum(q in STATES, s in SYMBOLS)(takes[t, q, s]) = 1) /\
  forall(t in STEPS, s in SYMBOLS)(sum(q in STATES)(takes[t, q, s]) = bool2int(symbol[t] = s)) /\
  forall(t in STEPS, q in STATES where t > 1)(
    sum(s in SYMBOLS)(takes[t, q, s]) = sum(p in STATES, s in SYMBOLS where next[p, s] = q)(takes[t - 1, p, s])));

% The root sends a unit to each node that is taken, along the arcs that are taken.
predicate mwsdsp_fed(array[int] of int: from, array[int] of int: to, array[int] of var bool: is_root,
                     array[int] of var bool: takes_node, array[int] of var bool: takes_arc) = let {
  set of int: NODES = index_set(takes_node);
  set of int: ARCS = index_set(from);
  int: size = card(NODES);
  array[ARCS] of var 0.0..size: flow;
  % Sorted by node, the arcs of each lie between two marks. To filter the arcs for each node would be slow.
  array[int] of int: marks = [2 * n + 1 | n in min(NODES) - 1..max(NODES)];
  array[int] of int: sorted = arg_sort([2 * n | n in to ++ from] ++ marks);
  array[int] of var float: inflow = flow ++ [-flow[a] | a in ARCS];
  array[int] of int: mark = array1d(min(NODES) - 1..max(NODES),
                                    [k | k in index_set(sorted) where sorted[k] > length(inflow)]);
} in assert(index_set(to) = ARCS /\ index_set(takes_arc) = ARCS /\ array2set(from ++ to) subset NODES, "no graph",
  forall(n in NODES)(is_root[n] -> takes_node[n]) /\
  forall(a in ARCS)(takes_arc[a] -> takes_node[from[a]]) /\
  forall(a in ARCS)(takes_arc[a] -> takes_node[to[a]]) /\
  forall(a in ARCS)(flow[a] <= size * takes_arc[a]) /\
  forall(n in NODES)(
    sum(k in mark[n - 1] + 1..mark[n] - 1)(inflow[sorted[k]]) >= takes_node[n] - size * is_root[n]));

predicate mwsdsp_dconnected(array[int] of int: from, array[int] of int: to,
                            array[int] of var bool: takes_node, array[int] of var bool: takes_arc) =
  let { array[index_set(takes_node)] of var bool: is_root; } in
  sum(is_root) = 1 /\ mwsdsp_fed(from, to, is_root, takes_node, takes_arc);

predicate mwsdsp_connected(array[int] of int: from, array[int] of int: to,
                           array[int] of var bool: takes_node, array[int] of var bool: takes_edge) =
  mwsdsp_dconnected(from ++ to, to ++ from, takes_node, takes_edge ++ takes_edge);

predicate mwsdsp_dreachable(array[int] of int: from, array[int] of int: to, var int: root,
                            array[int] of var bool: takes_node, array[int] of var bool: takes_arc) =
  root in index_set(takes_node) /\
  mwsdsp_fed(from, to, array1d(index_set(takes_node), [root = n | n in index_set(takes_node)]),
             takes_node, takes_arc);

predicate mwsdsp_reachable(array[int] of int: from, array[int] of int: to, var int: root,
                           array[int] of var bool: takes_node, array[int] of var bool: takes_edge) =
  mwsdsp_dreachable(from ++ to, to ++ from, root, takes_node, takes_edge ++ takes_edge);

predicate mwsdsp_dreachable(int: n_nodes, int: n_arcs, array[int] of int: from, array[int] of int: to,
                            var int: root, array[int] of var bool: takes_node, array[int] of var bool: takes_arc) =
  mwsdsp_dreachable(from, to, root, takes_node, takes_arc);

predicate mwsdsp_reachable(int: n_nodes, int: n_edges, array[int] of int: from, array[int] of int: to,
                           var int: root, array[int] of var bool: takes_node, array[int] of var bool: takes_edge) =
  mwsdsp_reachable(from, to, root, takes_node, takes_edge);
