"""What the product raises and warns of."""


class SccsError(ValueError):
    """A mistake in the user's study, data or call. The message names the cause and the cure."""


class VerificationError(Exception):
    """A check of the software's own work, or of stored results, has failed."""


class SccsWarning(UserWarning):
    """Something was left out or could not be estimated, and the result says what."""
