# yaml-language-server: $schema=schema.json
# Every public run, from strain to one rate limit and the report. To see what it needs:
#   imri-search plan --config config/all-runs.yaml
name: IMRI search of O1 to O4b

# Every pair, and each LIGO detector alone. Virgo has no data in O1 or O4a, and KAGRA none in these releases.
detectors: [H1, L1, V1]
singles: true

data:
  runs: [O1, O2, O3a, O3b, O4a, O4b]
  # A mirror that the compute nodes can read. Without one, put `source: osdf` in place of these two lines:
  # the files needed are then downloaded, reduced and deleted one by one.
  source: files
  path: /cvmfs/gwosc.osgstorage.org/gwdata # if your CVMFS has O4; GWOSC promises it only on OSDF

# Fetched once, on the submit host. With no network there, give a CSV file with `name` and `gps`.
known_events: gwosc

# Each run's are drawn for its own noise. About four in five fall in live time.
injections:
  count: 250000
  second_model: IMRPhenomTPHM
  mixture:
    focus_m1: [55, 70, 91, 120, 151, 190, 226, 301, 350, 400]
    focus_inverse_q: [18, 30, 50, 75, 100]

rates:
  m1_source: [55, 70, 91, 120, 151, 190, 226, 301, 350, 400]
  inverse_q: [18, 30, 50, 75, 100]
  volume_ifar_yr: 1
  projections:
    - {name: O5, noise_curve: A+, years: 3}

jobs:
  chunk_s: 262144
  banks_per_job: 4
  slide_blocks: 2
