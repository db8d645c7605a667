"""Table 1: who the cases were. It reads the prepared cases, and changes none of them."""
