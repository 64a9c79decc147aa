# `make docs` builds the manual into out/manual. It needs no internet, to build or to read.
site_name: cognss
site_description: Cooperative DGNSS and RTK for a fleet of GNSS receivers
site_dir: out/manual
use_directory_urls: false # So that the pages open from a folder, with no server.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: hooks/
not_in_nav: repository/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]

hooks:
  - docs/hooks/commands.py
  - docs/hooks/equations.py
  - docs/hooks/repository.py

markdown_extensions:
  - sane_lists
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # GitHub's anchors

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_labels: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true

nav:
  - index.md
  - Tutorials:
      - tutorials/first-replay.md
      - tutorials/live-site.md
      - tutorials/flight.md
      - tutorials/python.md
  - Help:
      - glossary.md
      - rtklib.md
      - troubleshooting.md
  - Recordings:
      - replay.md
      - post-processing.md
      - base-position.md
      - inputs.md
      - checks.md
      - python.md
  - Live:
      - live.md
      - receivers.md
      - u-blox.md
      - caster.md
      - operating.md
      - cluster.md
  - Settings and results:
      - settings.md
      - references.md
      - outputs.md
      - pages.md
      - corrections.md
  - Planning:
      - bounds.md
      - simulate.md
  - Background:
      - method.md
      - accuracy.md
      - performance.md
      - limits.md
      - architecture.md
  - Reference:
      - reference/commands.md
      - reference/python.md
