"""Comparisons of floats in FlatZinc, which are taken out of the hands of MiniZinc's libraries.

The linear library moves a strict limit by 1e-6, and a solver takes 0.1 + 0.2 for more than 0.3. So each
comparison becomes one constraint of ours, and the FlatZinc is compiled again as a model.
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
DEFINED_RANGE = re.compile(rf"^var ({FLOAT})\.\.({FLOAT})(?=:.*is_defined_var)", re.MULTILINE)


def has_floats(flatzinc: str) -> bool:
    """Whether any variable is a float."""
    return bool(FLOAT_VARIABLE.search(flatzinc))


def with_our_comparisons(flatzinc: str) -> str:
    """The same with `COMPARES` for each comparison of floats that does not define one."""

    def ours(found: re.Match[str]) -> str:
        is_linear, sense, form, listed, annotations = found.groups()
        if sense == "eq" and not form and "defines_var" in annotations:
            return found[0]
        arguments = ARGUMENT.findall(listed)
        truth = arguments.pop() if form else "true"
        terms = ",".join(arguments) if is_linear else f"[1.0,-1.0],[{','.join(arguments)}],0.0"
        return f"constraint {COMPARES}({SENSES.index(sense)},{terms},{truth},{str(form == '_reif').lower()});"

    return COMPARISON.sub(ours, flatzinc)


def _as_model(flatzinc: str) -> str:
    """Without the annotations that only the compiler may give."""
    text = re.sub(r"::\s*(is_defined_var|var_is_introduced)", "", with_our_comparisons(flatzinc))
    # MiniZinc crashes on a cast that is written as FlatZinc has it.
    text = re.sub(
        r"^constraint int2float\((\w+),(\w+)\).*", r"constraint \2 = int2float(\1);", text, flags=re.M
    )
    return re.sub(r"::\s*(output_var|output_array\(\[[^\]]*\]\))", ":: add_to_output", text)


def with_comparisons_hidden(flatzinc: str) -> str:
    """A model in which no library can look into the comparisons."""
    return f"{SIGNATURE};\n{_as_model(flatzinc)}"


def with_ties(flatzinc: str) -> str:
    """A model in which a difference within rounding is a tie, also at the ends of a domain."""

    def widened(found: re.Match[str]) -> str:
        low, high = map(float, found.groups())
        tie = TIE * max(abs(low), abs(high))
        return f"var {low - tie!r}..{high + tie!r}"

    return WITH_TIES + _as_model(DEFINED_RANGE.sub(widened, flatzinc))
