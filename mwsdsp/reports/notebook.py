"""How a notebook shows a result."""

from mwsdsp.reports.members import modules_of
from mwsdsp.reports.templating import TEMPLATES
from mwsdsp.reports.views import Answer

SUBMATRICES_SHOWN = 20
LABELS_SHOWN = 6


def result_html(result: Answer) -> str:
    """A short HTML fragment. It needs no matrix, and takes the notebook's own style."""
    shared = {"result": result, "most_submatrices": SUBMATRICES_SHOWN, "most_labels": LABELS_SHOWN}
    if result.discovery:
        return TEMPLATES.get_template("discovery_notebook.html").render(shared, modules=modules_of(result))
    return TEMPLATES.get_template("notebook.html").render(shared)
