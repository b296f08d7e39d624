# yaml-language-server: $schema=schema.json
# Ten hours of realistic noise, with injections of two models. Give it after two other configs:
#   imri-search run --config config/mock-paired.yaml --config config/realistic.yaml --config config/mock-precession.yaml
name: precession
seed: 71

data:
  end: 1241550848

injections:
  second_model: IMRPhenomTPHM

jobs:
  chunk_s: 18432
