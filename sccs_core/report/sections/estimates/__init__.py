"""The parts that give the estimates of the primary and the secondary analyses."""
