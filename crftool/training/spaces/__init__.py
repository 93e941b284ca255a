"""State spaces other than a state for each label."""
