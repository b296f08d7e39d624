"""Tests of the bank on fresh signals."""
