# yaml-language-server: $schema=schema.json
# Three simulated detectors and singles, for validation/network_*.py. Give realistic.yaml after it, and then
# the segments.yaml that validation/sample_segments.py writes.
name: network
seed: 91
detectors: [H1, L1, V1]
singles: true

data:
  source: simulation
  simulation: {signals: []}

coincidence:
  slides: 1000

injections:
  count: 2400
  mixture: {focus_m1: [60, 150, 300], focus_inverse_q: [18, 30, 90]}

rates:
  m1_source: [60, 150, 300]
  inverse_q: [18, 30, 90]
  ifar_yr: 0.001
