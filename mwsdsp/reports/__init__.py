"""Results for people: tables, pictures, the HTML report and the notebook view.

`arrangement` orders the matrix, `heatmap` and `curves` draw, `figures` saves, and `page` puts it all on one
page. A discovery has `members`, `scored_table`, `module_heatmap`, `trait_tracks` and `module_wording`.
Matplotlib, Jinja2 and pandas load only with the modules that need them.
"""
