site_name: pecal
site_description: Photoelectron calibration for photomultiplier mass tests
site_dir: build/site
strict: true
exclude_docs: "*.py"

theme:
  name: material
  font: false  # Stations are often offline, so nothing is loaded from another host.
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
  palette:
    primary: blue grey

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

hooks:
  - docs/hooks/reference.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/hooks/model_fields.py]
            filters: ["!^_", "!^model_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list

nav:
  - Getting started:
      - index.md
      - tutorial.md
      - glossary.md
  - Writing a station's script:
      - how-to/send-measurements.md
      - how-to/closed-loop.md
      - how-to/find-voltage.md
      - how-to/analyse-files.md
      - how-to/many-tubes.md
  - Operating a campaign:
      - how-to/deliveries.md
      - how-to/shift.md
      - how-to/stations.md
      - how-to/correct-the-record.md
  - Administering the service:
      - how-to/operations.md
      - how-to/alerts.md
      - how-to/export.md
      - how-to/upgrading.md
  - Methods:
      - methods/counts.md
      - methods/spectra.md
      - methods/waveforms.md
      - methods/joint.md
      - methods/voltage.md
      - methods/light.md
      - methods/verdicts.md
      - figures.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/http.md
      - reference/configuration.md
      - reference/files.md
      - reference/flags.md
  - Developing:
      - architecture.md
