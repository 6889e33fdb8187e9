# There is no nav: MkDocs lists every page under docs/ by its title.
site_name: mwsdsp
theme:
  name: readthedocs
exclude_docs: tools/

validation:
  anchors: warn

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
