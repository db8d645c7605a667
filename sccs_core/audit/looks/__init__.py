"""The looks of sequential monitoring: how one is taken, kept and checked."""
