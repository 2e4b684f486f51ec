# The manual's site: `make docs`. manual/hooks.py adds the pages, which stay where the repository has them.
site_name: bayesmort
site_description: Bayesian forecasts of mortality, by cause of death or in total
docs_dir: manual/assets
hooks: [manual/hooks.py]
watch: [docs, README.md]
use_directory_urls: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site loads nothing from elsewhere.
  icon: { logo: material/chart-bell-curve-cumulative }
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            extensions: [manual/docstrings.py]
            # Besides private names, those that only the package's own code needs.
            filters: ["!^_", "!^(added_to|factors|form|free_variables|left|name|of|of_odds|probabilities|replicate)$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - About: README.md
      - docs/start.md
      - docs/glossary.md
      - CHANGELOG.md
      - CONTRIBUTING.md
  - Guides:
      - docs/guides/scenarios.md
      - docs/guides/reserving.md
      - docs/guides/comparing.md
      - docs/guides/causes.md
      - docs/guides/own-model.md
  - Models:
      - docs/models/index.md
      - docs/models/lee-carter.md
      - docs/models/joint.md
      - docs/models/cbd.md
      - docs/models/cause-logit.md
      - docs/models/heligman-pollard.md
      - docs/models/vecm.md
      - docs/models/dynamics.md
      - docs/models/terms.md
      - Pandemics: docs/models/pandemics.md
      - docs/models/baselines.md
  - Reference:
      - Topics: docs/reference/index.md
      - Data:
          - docs/reference/data.md
          - docs/reference/sources.md
          - Layouts: docs/reference/layouts.md
          - docs/reference/recent-data.md
      - Fits:
          - docs/reference/sampling.md
          - docs/reference/pymc.md
          - docs/reference/format.md
      - Forecasts:
          - docs/reference/life-tables.md
          - docs/reference/causes.md
          - docs/reference/scenarios.md
          - docs/reference/conditions.md
      - Money:
          - docs/reference/reserving.md
          - docs/reference/schemes.md
          - docs/reference/loans.md
      - Comparison:
          - docs/reference/backtests.md
          - docs/reference/cointegration.md
      - docs/reference/commands.md
      - Python:
          - docs/api/index.md
          - docs/api/data.md
          - docs/api/models.md
          - docs/api/fits.md
          - docs/api/forecasts.md
          - docs/api/evaluation.md
          - docs/api/baselines.md
          - docs/api/actuarial.md
          - docs/api/cointegration.md
          - docs/api/plots.md
          - docs/api/studies.md
          - docs/api/errors.md
      - Evidence:
          - docs/evidence/accuracy.md
          - docs/evidence/papers.md
          - docs/evidence/speed.md
      - docs/reference/architecture.md
