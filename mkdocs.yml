site_name: Emulant
use_directory_urls: false
exclude_docs: "*.py"
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  anchors: warn
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # Keywords and their help are filled in from the settings.
            docstring_style: numpy
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - index.md
  - Learning:
      - tutorial.md
      - concepts.md
      - jobs.md
      - how-to.md
  - Worked studies:
      - epidemic.md
      - river.md
      - transmission.md
      - cohort.md
      - r.md
  - Reference:
      - study-file.md
      - cli.md
      - python.md
      - reference.md
      - formats.md
      - upgrading.md
  - Background:
      - methods.md
      - benchmarks.md
      - architecture.md
