# yaml-language-server: $schema=schema.json
# The demo: 2048 s of simulated O3-like noise with glitches and four IMRIs. It needs no network.
name: Demo on simulated data

data:
  source: simulation

# Enough to show the way to a rate limit, and far too few for a precise one.
injections:
  count: 120
  sets_per_chunk: 2
  model: IMRPhenomXPHM
  mixture:
    focus_m1: [100]
    focus_inverse_q: [20]
    focus_width: 0.2

rates:
  m1_source: [100]
  inverse_q: [20]
  width: 0.2
