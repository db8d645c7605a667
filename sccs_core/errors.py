"""What the product raises and warns of."""

import errno
import os

_FULL_DISK = (
    "The disk is full, or your quota is used up. Make room and give the same command again, which "
    "finishes what is missing."
)


class SccsError(ValueError):
    """A mistake in the user's study, data or call. The message names the cause and the cure."""


class VerificationError(Exception):
    """A check of the software's own work, or of stored results, has failed."""


class SccsWarning(UserWarning):
    """Something was left out or could not be estimated, and the result says what."""


def full_disk(said: str) -> str | None:
    """The message for a full disk, where an error's text or a program's output tells of one."""
    signs = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT), _FULL_DISK)
    return _FULL_DISK if any(sign in said for sign in signs) else None


def explained(error: Exception) -> str:
    return full_disk(str(error)) or str(error)
