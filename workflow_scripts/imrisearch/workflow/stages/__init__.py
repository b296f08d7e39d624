"""One thin command for each workflow rule."""
