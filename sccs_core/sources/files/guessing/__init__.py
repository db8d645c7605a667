"""What the tables and columns of an extract are likely to be, for a first study file."""
