site_name: unspoken
site_description: Decode imagined speech from EEG, with a number you can defend.
use_directory_urls: false  # so that site/index.html can be read without a server, though search needs one
exclude_docs: |
  theme/*.py
  __pycache__/

theme:
  name: readthedocs  # comes with its fonts and scripts
  highlightjs: false  # would load from another host; Pygments colours the code instead
  navigation_depth: 2
extra_css: [theme/extra.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks: [docs/theme/bibliography.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false
            docstring_section_style: list
            extensions: [docs/theme/reference.py]
            merge_init_into_class: true
            members_order: [__all__, source]
            separate_signature: true
            show_root_toc_entry: false
            show_source: false

nav:
  - index.md
  - getting-started.md
  - Tutorials:
      - tutorials/first-study.md
      - tutorials/lightning.md
      - tutorials/transfer.md
      - tutorials/live.md
      - tutorials/own-pipeline.md
      - is-my-result-real.md
  - Data:
      - datasets.md
      - own-recordings.md
      - inspect.md
  - Methods:
      - recommended.md
      - backbones.md
      - methods.md
      - transfer.md
      - reproduce.md
      - leaderboard.md
  - Results:
      - statistics.md
      - audit.md
      - report.md
  - Using a model:
      - decoding.md
      - sessions.md
      - live.md
  - Running:
      - configuration.md
      - runs.md
      - sweeps.md
      - clusters.md
  - About:
      - architecture.md
      - performance.md
      - limits.md
      - references.md
  - Python API:
      - api/unspoken.md
      - api/datasets.md
      - api/datamodules.md
      - api/models.md
      - api/callbacks.md
      - api/features.md
