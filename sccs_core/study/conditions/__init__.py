"""What the keys of a study file ask of each other."""
