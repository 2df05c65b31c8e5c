"""Questions: turning weak answers to single trials into one sure choice, or none."""
