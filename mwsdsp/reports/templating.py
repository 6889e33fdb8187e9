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
TEMPLATES.globals.update(wording=wording, module_wording=module_wording)
TEMPLATES.filters.update(
    number=wording.format_number,
    percent=wording.format_percent,
    printable=wording.printable,
    shorten=wording.shorten_label,
)
