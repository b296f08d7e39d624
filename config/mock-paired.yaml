# yaml-language-server: $schema=schema.json
# Seven hours of the default simulated noise, for comparing two versions with validation/paired_volume.py.
# It uses no key that commit 4b9b098 lacks.
name: paired
seed: 17

data:
  source: simulation
  start: 1241513984
  end: 1241538560
  simulation: {signals: []}

injections:
  count: 1500
  compare_22: false
  mixture: {focus_m1: [60, 150, 300], focus_inverse_q: [18, 30, 90]}

rates:
  m1_source: [60, 150, 300]
  inverse_q: [18, 30, 90]
  ifar_yr: 0.1
