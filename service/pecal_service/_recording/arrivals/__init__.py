"""What stations send: measurements, and word of an aborted scan."""
