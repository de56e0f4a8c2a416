site_name: mess-restore
site_description: A benchmark for restoring power with mobile energy storage
site_dir: build/site
use_directory_urls: false  # so that the pages also open straight from disk
strict: true
exclude_docs: |
  /building/*
  !/building/style.css
  /results/
hooks: [docs/building/hooks.py]
extra_css: [building/style.css]
extra:
  polyfills: [search/from_disk.js]  # made by the hooks. The theme's own offline plugin would download a script
watch: [README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the pages fetch nothing from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.snippets: {base_path: !relative $config_dir, check_paths: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents]
          options:
            extensions: [docs/building/fields.py]
            filters: ["!^_", "!^(books|close_extras|played|system|table_files)$"]  # internal, or for a library
            heading_level: 3
            line_length: 100
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
  - The problem:
      - environment.md
      - uncertainty.md
      - storm.md
      - cities.md
      - multi-agent.md
  - Agents:
      - benchmarking.md
      - training.md
      - general.md
      - own-models.md
      - libraries.md
      - planning.md
      - milp.md
      - joint-model.md
      - pictures.md
  - Your own data:
      - own-cases.md
      - tables.md
      - load-data.md
      - opendss.md
  - Measurements:
      - results.md
      - reproduction.md
      - speed.md
      - accuracy.md
  - Reference:
      - api.md
      - case-reference.md
      - episode-files.md
  - Development:
      - contributing.md
      - architecture.md
