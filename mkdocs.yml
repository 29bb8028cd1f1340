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
      - Tutorial: tutorial.md
      - Which model to choose: background/choosing.md
  - Guides:
      - Fit:
          - Let vcapp choose: guides/automatic.md
          - Read a log: guides/reading-a-log.md
          - The studio: guides/studio.md
          - Days and weeks: guides/cycles.md
          - Users and sessions: guides/sessions.md
          - From statsmodels' VAR: guides/from-var.md
          - Long memory: guides/long-memory.md
          - Short traces, text variables: guides/many-traces.md
          - Rules: guides/rules.md
          - Many streams: guides/many-streams.md
          - A model without data: guides/without-data.md
          - A new kind of model: guides/new-model.md
      - Judge:
          - The report: guides/report.md
          - Queues and calibration: guides/queue.md
      - Use:
          - What if: guides/what-if.md
          - Durations and schedules: guides/schedules.md
          - Load generators: guides/load-generators.md
          - Caches and shared prefixes: guides/caches.md
          - A live system: guides/live-replay.md
          - A faulty link: guides/live-link.md
          - Large traces and clusters: guides/cluster.md
      - Simulate:
          - Ciw: guides/ciw.md
          - SimPy and your own: guides/simpy.md
          - C++: guides/cpp.md
          - ns-3: guides/ns3.md
          - OMNeT++: guides/omnetpp.md
      - Solve:
          - Fit a distribution: guides/fit-a-distribution.md
          - Phase-type forms: guides/phase-type-forms.md
          - MAPs: guides/maps.md
          - Exact queues: guides/exact-queues.md
          - Packet loss: guides/packet-loss.md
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
      - The method: background/method.md
      - Marginals: background/marginals.md
      - Cycles: background/cycles.md
      - Calibration: background/calibration.md
      - Phase-type forms: background/phase-type.md
      - MAPs: background/maps.md
      - Four models of one trace: background/four-models.md
      - Architecture: architecture.md
  - Figures: figures.md
