"""What a candidate is: posteriors, evidences and sky maps."""
