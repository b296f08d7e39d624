"""All that tests one detector's trigger."""
