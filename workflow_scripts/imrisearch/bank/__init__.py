"""Building, storing and testing template banks."""
