"""What the families share: the protocol that the loop drives, the clock, and initial values."""
