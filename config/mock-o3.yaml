# yaml-language-server: $schema=schema.json
# A day of glitchy simulated noise at O3's typical level, and the limits that it forecasts for O3's 202 days.
# Two cores finish it in under an hour. The same command resumes it.
name: Mock O3
seed: 14

data:
  source: simulation
  start: 1241513984
  end: 1241604096 # 25 hours, which leaves a day of live time
  simulation:
    signals: []
    noise_curves: {H1: O3-H1-typical, L1: O3-L1-typical}
    gaps_per_hour: 0.2
    # The last three are for this test alone: no part of the search models them, or was tuned on them.
    glitch_kinds:
      [blip, low_frequency_blip, tomte, koi_fish, whistle, noise_burst, ringdown, saturation, paired_doves, scratchy]

conditioning:
  cell_s: 4096

jobs:
  chunk_s: 16384
  banks_per_job: 12

injections:
  count: 2000
  compare_22: true
  noise_curves: [O3-H1-typical, O3-L1-typical]
  mixture: {focus_m1: [60, 150, 300], focus_inverse_q: [18, 30, 90]}

rates:
  m1_source: [60, 150, 300]
  inverse_q: [18, 30, 90]
  volume_ifar_yr: 1
  observing_days: 202
