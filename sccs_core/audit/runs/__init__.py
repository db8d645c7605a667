"""The ledger and the manifest of a study's runs."""
