site_name: plhpc
site_description: Joint mixed models for many longitudinal outcomes, by pairwise pseudo-likelihood
strict: true

theme:
  font: false # the site loads nothing from other hosts
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [style.css]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: { check_paths: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            # Keywords that pass through **keys are documented too. A table would call them required.
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }

nav:
  - index.md
  - Tutorials:
      - tutorials/first-fit.md
      - tutorials/paper.md
  - How-to:
      - how-to/choosing-a-model.md
      - how-to/study-data.md
      - how-to/comparing-arms.md
      - how-to/nested-models.md
      - how-to/sweeps.md
      - how-to/sample-size.md
      - how-to/clusters.md
      - how-to/from-sas-and-r.md
      - how-to/calling-from-r.md
  - Methods:
      - methods/pseudo-likelihood.md
      - methods/inference.md
      - methods/mixed-models.md
      - methods/residuals.md
      - methods/anchors.md
      - methods/events.md
      - methods/one-patient.md
      - methods/poisson-pairs.md
      - methods/maop.md
      - methods/bahadur.md
  - Reference:
      - reference/commands.md
      - reference/jobs.md
      - reference/models.md
      - reference/data.md
      - reference/reshaping.md
      - reference/results.md
      - reference/predictions.md
      - reference/sweeps.md
      - reference/cluster-configs.md
      - reference/store.md
      - reference/api.md
      - reference/glossary.md
  - About:
      - validation.md
      - ordinal-study.md
      - performance.md
      - limitations.md
      - architecture.md
      - changelog.md
