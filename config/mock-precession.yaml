# yaml-language-server: $schema=schema.json
# A day of realistic noise, with injections of two models. Give it after two other configs:
#   imri-search run --config config/mock-paired.yaml --config config/realistic.yaml --config config/mock-precession.yaml
name: precession
seed: 72

data:
  end: 1241606144

injections:
  count: 4000
  second_model: IMRPhenomTPHM

jobs:
  chunk_s: 18432
