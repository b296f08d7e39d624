# yaml-language-server: $schema=schema.json
# Adds real glitches to mock-o3.yaml: give it after that config. docs/simulation.md says how to make the file.
data:
  simulation:
    recorded_glitches: real-glitches.npz
    glitch_kinds:
      [
        blip, low_frequency_blip, tomte, koi_fish, whistle, noise_burst, ringdown,
        saturation, paired_doves, scratchy, recorded,
      ]
