# yaml-language-server: $schema=schema.json
# The baseline: this search with hard cuts and the best aligned template, after the method of arXiv:2507.01083.
# The bank, cuts and noise model are this package's own, and not the paper's code.
# It holds no data. Give it after another config, as in `--configfile config/o3.yaml config/o3-paper.yaml`.
modes: [22, 33, 44]

ranking:
  vetoes: hard
  glitch_hypothesis: false
  sum_over_templates: false
  precession: false
  loudness: false
