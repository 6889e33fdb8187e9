"""Making a solver count two floats that differ only by rounding as a tie.

A solver takes 0.1 + 0.2 for more than 0.3. So each comparison in the FlatZinc becomes one constraint of
ours, and the FlatZinc is compiled again as a model.
"""

import re

COMPARES = "mwsdsp_compares"
SENSES = ("le", "lt", "eq", "ne")

#: The sum of a[i] x[i] stands to c as the sense says if truth holds, and with is_iff only then.
SIGNATURE = f"""predicate {COMPARES}(
  int: sense, array[int] of float: a, array[int] of var float: x, float: c, var bool: truth, bool: is_iff)"""

#: A difference up to this share of the size of the terms is rounding, and so a tie.
TIE = 1e-13

WITH_TIES = f"""{SIGNATURE} = let {{
  float: tie = {TIE} * (abs(c) + sum(i in index_set(a) where has_bounds(x[i]))(
    abs(a[i]) * max(abs(lb(x[i])), abs(ub(x[i])))));
  var bool: holds =
    if sense = 0 then float_lin_le(a, x, c + tie)
    elseif sense = 1 then float_lin_le(a, x, c - tie)
    elseif sense = 2 then float_lin_le(a, x, c + tie) /\\ float_lin_le([-each | each in a], x, tie - c)
    else float_lin_le(a, x, c - tie) \\/ float_lin_le([-each | each in a], x, -tie - c)
    endif;
}} in if is_iff then truth = holds else truth -> holds endif;
"""

COMPARISON = re.compile(
    r"^constraint float_(lin_)?(le|lt|eq|ne)(_reif|_imp)?\(([^()]*)\)(.*);$", re.MULTILINE
)
ARGUMENT = re.compile(r"\[[^\]]*\]|\{[^}]*\}|[^,]+")
FLOAT = r"-?\d+(?:\.\d+(?:[eE][-+]?\d+)?|[eE][-+]?\d+)"
FLOAT_VARIABLE = re.compile(rf"^var (float\b|\{{?{FLOAT})", re.MULTILINE)
CAST = re.compile(r"^constraint int2float\((\w+),(\w+)\).*", re.MULTILINE)
DEFINED_RANGE = re.compile(rf"^var ({FLOAT})\.\.({FLOAT})(?=:.*is_defined_var)", re.MULTILINE)


def has_floats(flatzinc: str) -> bool:
    """Return whether any variable is a float."""
    return bool(FLOAT_VARIABLE.search(flatzinc))


def with_ties(flatzinc: str) -> str:
    """Return a model in which a difference within rounding is a tie, also at the ends of a domain."""
    text = DEFINED_RANGE.sub(_widen_range, flatzinc)
    text = COMPARISON.sub(_restate_comparison, text)
    # Only the compiler may give these annotations.
    text = re.sub(r"::\s*(is_defined_var|var_is_introduced)", "", text)
    text = re.sub(r"::\s*(output_var|output_array\(\[[^\]]*\]\))", ":: add_to_output", text)
    # MiniZinc crashes on a cast that is written as FlatZinc has it.
    text = CAST.sub(r"constraint \2 = int2float(\1);", text)
    return WITH_TIES + text


def _widen_range(declaration: re.Match[str]) -> str:
    low, high = map(float, declaration.groups())
    tie = TIE * max(abs(low), abs(high))
    return f"var {low - tie!r}..{high + tie!r}"


def _restate_comparison(comparison: re.Match[str]) -> str:
    """Return our constraint for a comparison of floats, unless that defines one."""
    is_linear, sense, reification, listed, annotations = comparison.groups()
    if sense == "eq" and not reification and "defines_var" in annotations:
        return comparison[0]
    arguments = ARGUMENT.findall(listed)
    truth = "true"
    if reification:
        truth = arguments.pop()
    terms = ",".join(arguments)
    if not is_linear:
        terms = f"[1.0,-1.0],[{terms}],0.0"
    is_iff = str(reification == "_reif").lower()
    return f"constraint {COMPARES}({SENSES.index(sense)},{terms},{truth},{is_iff});"
