# `make docs` builds this into build/site. docs/site/hooks.py adds the pages that are not in docs/.
site_name: indenture
site_description: A language for the priority of payments in a CLO or other securitisation
site_dir: build/site
strict: true

nav:
  - Home: index.md
  - Learning:
      - A CLO in one page: primer.md
      - Tutorial: tutorial.md
      - The shipped deals: deals.md
      - Editors: editor.md
      - Glossary: glossary.md
  - Recipes:
      - Mechanics: recipes.md
      - Refinancings, resets and calls: refinancing.md
  - Reference:
      - Writing a deal:
          - Language: language.md
          - Terms about loans: loans.md
          - Pools and scenarios: models.md
          - Migration: migration.md
          - Files: files.md
      - Running it:
          - Simulation: simulation.md
          - Prices, break-evens and grids: pricing.md
          - Compliance and trades: compliance.md
          - Ratings: ratings.md
          - Loss analytics: losses.md
          - Gradients and optimisation: gradients.md
          - Reports: reports.md
      - Checking it:
          - Validation: validation.md
          - Comparing two deals: diff.md
          - Proofs: proofs.md
          - Tie-out: tieout.md
          - Warnings: warnings.md
      - Interfaces:
          - Command line: cli.md
          - Python: python.md
          - indenture: api/indenture.md
          - indenture.analytics: api/indenture.analytics.md
          - indenture.verify: api/indenture.verify.md
          - indenture.report: api/indenture.report.md
  - Internals:
      - Architecture: architecture.md
      - Performance: performance.md
      - Generated deals: fuzzing.md
      - Working on indenture: contributing.md

exclude_docs: /site/*.py
not_in_nav: /source/

# With `strict`, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette:
    primary: blue grey
    accent: teal
  features:
    - navigation.tabs
    - navigation.sections
    - navigation.footer
    - search.highlight

extra_css:
  - site/manual.css

extra:
  generator: false
  # Without a file of this name, the offline plugin has every page fetch one from the network.
  polyfills:
    - site/iframe-worker.js

hooks:
  - docs/site/hooks.py

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences
