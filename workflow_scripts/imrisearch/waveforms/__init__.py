"""Waveform models as frequency-domain modes, priors, and projection onto detectors."""
