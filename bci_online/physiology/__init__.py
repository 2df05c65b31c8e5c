"""Where on the head a signal comes from, and what the sensorimotor rhythms do."""
