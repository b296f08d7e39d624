"""Segments, chunks and the sources of strain."""
