# yaml-language-server: $schema=schema.json
# O4a, from strain to rate limits and the report. To see what it needs:
#   imri-search plan --config config/o4a.yaml
name: IMRI search of O4a

data:
  runs: [O4a]
  # A mirror that the compute nodes can read: CVMFS, or your own copy from OSDF. GWOSC asks users not to
  # download whole runs from its web server. To download all the same, put `source: gwosc` in place of these
  # two lines.
  source: files
  path: /cvmfs/gwosc.osgstorage.org/gwdata/O4a

# Fetched once, on the submit host. With no network there, give a CSV file with `name` and `gps`.
known_events: gwosc

injections:
  count: 150000
  sets_per_chunk: 2

jobs:
  chunk_s: 131072
  banks_per_job: 4
  slide_blocks: 2
