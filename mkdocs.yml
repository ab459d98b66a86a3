site_name: moment-relax
site_description: Global polynomial optimization by moment relaxations
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open as plain files

nav:
  - Home: index.md
  - How the method works: method.md
  - Solving:
      - problems.md
      - functions.md
      - results.md
      - convex.md
      - bounds.md
      - branching.md
      - certificates.md
      - sparsity.md
      - degree.md
      - files.md
      - pyomo.md
      - sweeps.md
  - Beyond one call:
      - measures.md
      - sos.md
      - regions.md
      - control.md
      - operators.md
      - relaxations.md
      - gloptipoly.md
  - Marx generators:
      - marx-design.md
      - marx-solutions.md
      - paper.md
  - Look-up:
      - reference.md
      - moment_relax/checker/FORMAT.md
      - performance.md
      - architecture.md
      - extending.md
      - bibliography.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the theme would fetch its fonts from the network
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

extra_css:
  - style.css

hooks:
  - docs/hooks.py

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
