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
  - choosing.md
  - inputs.md
  - ordination.md
  - graphs.md
  - methods.md
  - stress.md
  - search.md
  - large-data.md
  - pictures.md
  - from-sklearn.md
  - saving.md
  - benchmarks.md
  - architecture.md
  - api.md
