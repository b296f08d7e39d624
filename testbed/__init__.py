"""Made-up inputs and plain oracles, which tests/, benchmarks/ and validation/ share. The wheel lacks it."""
