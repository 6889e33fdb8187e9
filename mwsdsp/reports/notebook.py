"""How a notebook shows a result."""

from mwsdsp.reports.templating import TEMPLATES
from mwsdsp.reports.views import Answer

SUBMATRICES_SHOWN = 20
LABELS_SHOWN = 6


def result_html(result: Answer) -> str:
    """A short HTML fragment. It needs no matrix, and takes the notebook's own style."""
    template = TEMPLATES.get_template("notebook.html")
    return template.render(result=result, most_submatrices=SUBMATRICES_SHOWN, most_labels=LABELS_SHOWN)
