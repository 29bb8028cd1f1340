site_name: vcapp
site_description: Turn a measured trace into a compact stochastic model, and the model into synthetic workload.
strict: true

theme:
  name: material
  font: false # The site loads nothing from other hosts.
  icon:
    logo: material/chart-timeline-variant
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
    - toc.follow
extra:
  generator: false
extra_css:
  - style.css

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

watch:
  - vcapp

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [griffe_sphinx] # Reads the `#:` comments of attributes.
            filters: ["!^_"]
            heading_level: 2
            line_length: 80
            members_order: source
            merge_init_into_class: true
            overloads_only: false
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_overloads: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Start:
      - Overview: index.md
      - Load test a service: start/load-testing.md
      - Study a queue or a network: start/queues.md
      - Synthetic data and forecasts: start/metrics.md
      - Which model to choose: background/choosing.md
      - Glossary: glossary.md
  - Guides:
      - Fit a model:
          - Read a log: guides/reading-a-log.md
          - The studio: guides/studio.md
          - Daily and weekly cycles: guides/cycles.md
          - Users and sessions: guides/sessions.md
          - Caches and shared prefixes: guides/caches.md
          - Time series: guides/time-series.md
          - Rules: guides/rules.md
          - The VCAPP: guides/vcapp.md
          - Many users, flows or hosts: guides/many-streams.md
          - A new kind of model: guides/new-model.md
      - Judge it:
          - The report: guides/report.md
          - Queues and calibration: guides/queue.md
      - Use it:
          - What if, and schedules: guides/what-if.md
          - Load generators: guides/load-generators.md
          - Ciw and SimPy: guides/simulators.md
          - C++, ns-3 and OMNeT++: guides/cpp.md
          - Large traces and clusters: guides/cluster.md
      - Markov models and faults:
          - Fit a distribution: guides/distributions.md
          - Phase-type distributions: guides/phase-type-forms.md
          - MAPs and exact queues: guides/maps.md
          - Packet loss: guides/packet-loss.md
          - A live link: guides/live-link.md
  - Reference:
      - Commands: reference/commands.md
      - Files:
          - Trace files: reference/trace-files.md
          - The model file: reference/model-file.md
          - The sampler file: reference/sampler-file.md
      - Python:
          - Overview: reference/api.md
          - Traces and files: reference/api-traces.md
          - Models: reference/api-models.md
          - Rules: reference/api-rules.md
          - Cycles and schedules: reference/api-cycles.md
          - Queues and reports: reference/api-report.md
          - Distributions: reference/api-distributions.md
          - Phase-type toolbox: reference/api-phase-type.md
          - MAPs and loss: reference/api-markov.md
          - Simulators: reference/api-simulators.md
          - The live link: reference/api-link.md
          - The studio: reference/api-studio.md
  - Background:
      - The regime model: background/regimes.md
      - The VCAPP method: background/method.md
      - Architecture: architecture.md
  - Figures: figures.md
