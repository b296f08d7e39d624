"""Tests of a bank on fresh signals."""
