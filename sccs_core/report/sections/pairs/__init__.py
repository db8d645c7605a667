"""The sections of a study of many pairs."""
