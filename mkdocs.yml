site_name: wrfbc
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
watch: [README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host

extra_css: [docs/site.css]

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks.py:SettingsDocstrings]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            heading_level: 2
            members: false
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - Storyline tutorial: docs/storyline.md
  - Upgrading: docs/upgrading.md
  - How to:
      - docs/download.md
      - docs/era5.md
      - docs/own-files.md
      - docs/ncar.md
      - docs/climatologies.md
      - docs/choosing.md
      - docs/pgw.md
      - docs/downscale.md
      - docs/clusters.md
      - docs/checking.md
      - docs/wrf.md
      - docs/mpas.md
      - docs/series.md
      - docs/ensemble.md
  - Reference:
      - docs/commands.md
      - docs/namelist.md
      - docs/python.md
      - docs/inputs.md
      - docs/models.md
      - docs/outputs.md
      - docs/findings.md
      - docs/series-files.md
      - docs/glossary.md
  - Background:
      - docs/method.md
      - docs/validation.md
      - docs/performance.md
      - docs/development.md
      - CONTRIBUTING.md
