"""The audit trail: the lock, the ledger, the manifest and the bundle.

`plan/` fixes what a study will do, `runs/` records what each run did, and `bundles/` packs,
verifies and reproduces the results for a reviewer.
"""
