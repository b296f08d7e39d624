# yaml-language-server: $schema=schema.json
# The method of arXiv:2507.01083, as the baseline: three modes, the best template alone, and hard vetoes.
# It holds no data. Give it after another config, as in `--configfile config/o3.yaml config/o3-paper.yaml`.
modes: [22, 33, 44]

ranking:
  vetoes: hard
  glitch_hypothesis: false
  sum_over_templates: false
