"""One family of diagnostics in each module, with the declaration of each beside its code."""
