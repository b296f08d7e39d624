# yaml-language-server: $schema=schema.json
# A search of your own strain files. Keys that are left out keep their defaults, which schema.json lists.
name: My search
detectors: [H1, L1] # add V1 or K1 to search every pair
singles: false # true also ranks what one LIGO detector sees alone
modes: [22, 33, 44]

data:
  # A folder tree of HDF5, GWF or text strain files. The span comes from the files unless it is given.
  path: strain
  # start: 1240000000
  # end: 1240086400

# Events to name, and to keep out of the background: a CSV file with `name` and `gps`, or gwosc.
# known_events: events.csv

coincidence:
  slides: 2000

# Above 0, also measure the sensitive volume and set rate limits.
injections:
  count: 0
