"""The steps that group people, or keep and leave out whole cases."""
