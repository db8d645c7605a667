"""The parts of the protocol. They are written from the plan alone, before any data exist."""
