# The manual as a site. `make docs` gathers its pages, and builds it with Zensical.
site_name: dpcompare
docs_dir: build/pages
site_dir: build/manual

validation:
  invalid_links: true
  invalid_link_anchors: true

theme:
  font: false  # The site asks nothing of any other host.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            members: false
            docstring_style: null

nav:
  - Overview: index.md
  - Start:
      - Your first answer: tutorial.md
      - Gallery: gallery.md
  - Describe your machine:
      - Limits and goals: problem-files.md
      - Dynamics and noise: dynamics.md
      - A model that is only roughly right: plant.md
  - Ask:
      - How sure is the answer?: answer.md
      - Is my own controller safe?: controller.md
      - How large must the motor be?: design-questions.md
  - Use the answer:
      - A controller for hardware: hardware.md
      - Sharing and saving a run: sharing.md
  - Methods:
      - Which method?: methods.md
      - Value iteration: dp.md
      - Methods that prove: proved.md
      - Methods that simulate: simulation.md
  - Reference:
      - Command line: command-line.md
      - Python: python.md
      - Data from other programs: tables.md
      - Performance: performance.md
      - The paper: paper.md
      - Development: development.md
  - Proofs:
      - Bounds: proofs/bounds.md
      - Inner set: proofs/inner.md
      - Outer set: proofs/outer.md
      - Algorithm 1: proofs/lagrangian.md
