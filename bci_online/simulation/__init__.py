"""The simulated subject, imitations of real senders, and their faults."""
