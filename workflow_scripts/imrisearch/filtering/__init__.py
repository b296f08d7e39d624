"""Mode-by-mode matched filtering in one detector."""
