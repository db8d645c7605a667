"""The audit trail: the lock, the ledger, the manifest and the bundle."""
