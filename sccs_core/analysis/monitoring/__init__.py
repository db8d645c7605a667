"""Which events a look of sequential monitoring takes in."""
