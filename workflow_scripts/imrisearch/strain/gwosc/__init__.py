"""Asking GWOSC what it has, and fetching it."""
