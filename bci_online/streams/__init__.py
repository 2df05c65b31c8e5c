"""Lab Streaming Layer: finding, receiving and sending streams. No call here can wait without end."""
