"""Bundles for a reviewer, and their verification and reproduction."""
