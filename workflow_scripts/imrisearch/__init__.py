"""A higher-mode search of LIGO open data for intermediate-mass-ratio inspirals."""

__version__ = "0.1.0"
