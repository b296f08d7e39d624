"""Simulated noise, glitches and signals, and the recorder of real glitches."""
