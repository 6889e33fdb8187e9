site_name: mwsdsp
theme:
  name: readthedocs
exclude_docs: tools/

validation:
  anchors: warn
  omitted_files: warn

nav:
  - index.md
  - Gallery:
      - gallery/index.md
      - gallery/bicluster-editing.md
      - gallery/modularity.md
      - gallery/cell-formation.md
      - gallery/role-mining.md
      - gallery/biclique.md
      - gallery/exclusive-mutations.md
      - gallery/sample-budget.md
      - gallery/time-series.md
  - Notebooks:
      - notebooks/modules.ipynb
      - notebooks/variant.ipynb
      - notebooks/column-generation.ipynb
  - Using it:
      - solvers.md
      - discovery.md
      - input.md
      - rules.md
      - reports.md
      - results.md
      - configuration.md
  - How-to:
      - how-to/add-a-constraint.md
      - how-to/change-the-master.md
      - how-to/write-a-pricer.md
      - how-to/change-the-loop.md
      - how-to/swap-a-solver.md
      - how-to/factorise-a-binary-table.md
  - Measuring:
      - experiments.md
      - benchmarks.md
  - Models:
      - models/index.md
      - models/master.md
      - models/mssp-natural.md
      - models/submatrix.md
      - models/mssp.md
      - models/mssp-dolls.md
      - models/big-m.md
      - models/tight.md
      - models/coverage.md
      - models/covering-master.md
      - models/compact.md
      - models/rules.md
      - models/assignment.md
      - export.md
  - How it solves:
      - methods.md
      - methods/search.md
      - methods/proofs.md
      - methods/pricing.md
      - methods/overlap.md
      - methods/own-models.md
      - bounds.md
  - Reference:
      - api.md
      - glossary.md
      - architecture.md

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      cache: false
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_source: false
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_signature_annotations: true

# Git hosts render $...$ and ```math blocks themselves. Here MathJax does.
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      use_pygments: false
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: {mode: generic}
extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-chtml.js
