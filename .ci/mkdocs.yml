site_name: fastmap
docs_dir: ../docs
site_dir: ../site
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: images/redraw.py
markdown_extensions:
  - pymdownx.snippets: {check_paths: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../src]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            inherited_members: true
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_bases: false
            show_source: false
nav:
  - index.md
  - gallery.md
  - choosing.md
  - from-sklearn.md
  - inputs.md
  - distances.md
  - partial.md
  - ordination.md
  - graphs.md
  - recipes.md
  - pictures.md
  - stress.md
  - search.md
  - large-data.md
  - first-use.md
  - saving.md
  - methods.md
  - benchmarks.md
  - architecture.md
  - contributing.md
  - api.md
