"""Readers of strain files, one module for each format."""
