"""Segments, chunks and the sources of real strain."""
