# yaml-language-server: $schema=schema.json
# Nine hours of Gaussian noise with the O3 curves, with injections. It shows what the vetoes cost by themselves.
name: Gaussian mock
seed: 5

data:
  source: simulation
  start: 1242562560
  end: 1242595328
  simulation:
    signals: []
    gaussian: true

conditioning:
  cell_s: 4096

jobs:
  chunk_s: 16384
  banks_per_job: 12

injections:
  count: 1200
