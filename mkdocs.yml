site_name: feasopt
# Pages are plain files, and no font or script comes from elsewhere, so the site needs no network.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
hooks: [docs/site_hooks.py]
exclude_docs: "*.py"
not_in_nav: |
  /examples/
  /LICENSE.md
validation:
  anchors: warn

nav:
  - Home: index.md
  - Running a study:
      - Tutorial: tutorial.md
      - Requirements and designs: requirements.md
      - The best feasible system: select.md
      - Ordered designs: ordered.md
      - Many limits: sweep.md
      - Slow and outside simulators: slow.md
      - The report: report.md
      - Recipes: recipes.md
      - Recorded data: recorded-data.md
      - Running at scale: scale.md
  - Doing research:
      - Methods: methods.md
      - Anytime and its proof: anytime.md
      - Convex regions: regions.md
      - Solvers and oracles: solvers.md
      - Classification rules: rules.md
      - The papers: papers.md
      - Extending: extending.md
  - Reference:
      - API: api.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md

markdown_extensions:
  - l2m4m:LaTeX2MathMLExtension
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., solvers]
          options:
            preload_modules: [feasopt_solvers]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warnings: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: [to_frame, to_dict, to_html]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
