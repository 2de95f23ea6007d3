site_name: plhpc
site_description: Joint mixed models for many longitudinal outcomes, by pairwise pseudo-likelihood
strict: true

nav:
  - Tutorials:
      - tutorials/first-fit.md
  - How-to:
      - how-to/choosing-a-model.md
      - how-to/study-data.md
      - how-to/clusters.md
      - how-to/sweeps.md
      - how-to/from-sas-and-r.md
  - Methods:
      - methods/mixed-models.md
      - methods/poisson-pairs.md
      - methods/maop.md
      - methods/bahadur.md
  - Reference:
      - reference/jobs.md
      - reference/data.md
      - reference/results.md
      - reference/store.md
  - About:
      - validation.md
      - ordinal-study.md
      - performance.md
      - limitations.md
      - architecture.md
