"""The HTML with which a notebook shows a result."""

from mwsdsp.reports.members import list_modules
from mwsdsp.reports.templating import TEMPLATES
from mwsdsp.reports.views import Answer

#: The table has at most this many submatrices, and lists at most this many rows or columns of each.
MAX_SUBMATRICES = 20
MAX_LABELS = 6


def render_result_html(result: Answer) -> str:
    """Return a short HTML fragment. It needs no matrix, and takes the notebook's own style."""
    context = {"result": result, "max_submatrices": MAX_SUBMATRICES, "max_labels": MAX_LABELS}
    if result.discovery:
        return TEMPLATES.get_template("discovery_notebook.html").render(context, modules=list_modules(result))
    return TEMPLATES.get_template("notebook.html").render(context)
