"""Injections, sensitive volume and rate limits."""
