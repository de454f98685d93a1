site_name: pedtwin
site_dir: build/site
strict: true
use_directory_urls: false # so that the site also opens from a folder
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn, absolute_links: warn}
hooks: [tools/site_hooks.py]

extra_css: [site.css]
theme:
  name: material
  font: false # which would be fetched from another site
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_source: false
            show_root_toc_entry: false
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            # Docstrings describe several arguments in one entry, and attributes with no type.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}

nav:
  - index.md
  - What is new: upgrading.md
  - Tutorials:
      - For an analyst: tutorials/analyst.md
      - For a researcher: tutorials/researcher.md
  - How to:
      - Read your counts: data.md
      - Fetch counts from an address: feeds.md
      - Audit a history: audit.md
      - Read the city's pages: pages.md
      - Review findings: review.md
      - Keep a record: record.md
      - Publish figures: figures.md
      - Monitor a city: monitoring.md
      - Estimate flows: flows.md
      - Use Python: python.md
      - Choose or add a detector: detectors.md
      - Change how a model is scored: heads.md
      - Compare and sweep: comparing.md
      - Attack a detector: attacks.md
      - Use any sensor network: networks.md
  - Methods:
      - The paper's twin, and evaluation: method.md
      - The hardened twin: hardened.md
      - The audit: findings.md
      - The certificate: certificate.md
  - Results:
      - Summary, and the paper's claims: results.md
      - Which detector is best: results/detection.md
      - The hardened twin: results/hardened.md
      - Conservation: results/conservation.md
      - Water, and when conservation pays: results/networks.md
      - Forecasts and false alarms: results/forecasts.md
      - Time and memory: results/cost.md
      - The setting: results/setting.md
      - Result files: results/README.md
  - Reference:
      - Glossary: glossary.md
      - Commands: configuration.md
      - Python API: api.md
      - File formats: formats.md
      - Architecture: architecture.md
      - Contributing: contributing.md
      - Credit: credit.md
