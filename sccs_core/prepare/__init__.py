"""The steps that take a source's records to the cases that are analysed."""
