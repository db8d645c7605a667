"""What the methods fit with: each module takes the data of one model to a solver in `models`."""
