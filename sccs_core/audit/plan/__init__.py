"""The locked plan, and what it means."""
