"""The Jinja2 environment. It escapes every value, so a label never becomes markup."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from mwsdsp.reports import module_wording, wording

TEMPLATES = Environment(
    loader=PackageLoader("mwsdsp.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals.update(
    conditions=wording.conditions,
    costs=wording.costs,
    has_costs=wording.has_costs,
    headline=wording.headline,
    measure=wording.measure,
    size=wording.size,
    verdict=wording.verdict,
    words=module_wording,
)
TEMPLATES.filters.update(
    number=wording.number, percent=wording.percent, printable=wording.printable, shortened=wording.shortened
)
