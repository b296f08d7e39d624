"""Reading a finished search."""
