"""The package's errors and warnings."""

import errno
import logging
import os
import re
import traceback

_FULL_DISK = (
    "The disk is full, or your quota is used up. Make room and give the same command again, which "
    "finishes what is missing."
)
_UNWRITABLE = re.compile(
    rf"\[Errno ({errno.EROFS}|{errno.EACCES})\] [^:\n]*: ['\"](.*?)['\"](?: ->|$)", re.MULTILINE
)

log = logging.getLogger("sccs")


class SccsError(ValueError):
    """A mistake in the user's study, data or call. The message names the cause and the cure.

    It is a `ValueError`, so code that catches those catches it too.

    Examples
    --------
    >>> from sccs_core import SCCS, SccsError
    >>> try:
    ...     SCCS("study.yaml")
    ... except SccsError as error:
    ...     print(error)
    SCCS takes a DataFrame. For a study file, use SCCS.from_study(path).
    """


class VerificationError(Exception):
    """A check of the software's own work, or of stored results, has failed."""


class SccsWarning(UserWarning):
    """Something was left out, could not be estimated, or is likely to be a mistake.

    The work goes on, and the message says what happened. A script that should stop instead can
    turn these warnings into errors.

    Examples
    --------
    This goes on from the example of `SCCS`. Nobody is observed a year after the dose.

    >>> import warnings
    >>> from sccs_core import SccsWarning
    >>> late = {"vaccine": {"start": "dose", "windows": {"risk": [365, 400]}}}
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SccsWarning)
    ...     try:
    ...         SCCS(cases, columns=columns, exposures=late).fit()
    ...     except SccsWarning:
    ...         print("Stopped")
    Stopped
    """


def full_disk(text: str) -> str | None:
    """The message for a full disk, if this text of an error or of a program's output shows one."""
    signs = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT), _FULL_DISK)
    return _FULL_DISK if any(sign in text for sign in signs) else None


def unwritable(text: str) -> str | None:
    """The message for a place that cannot be written, if this text shows one."""
    match = _UNWRITABLE.search(text)
    if not match:
        return None
    if int(match[1]) == errno.EROFS:
        return (
            f"{match[2]} cannot be written, since its file system is read-only. Choose a folder "
            "that you can write to, with --results or --output, or work on a copy."
        )
    return (
        f"{match[2]}: you lack the permission to use this place. Ask for it, or choose a folder "
        "that you can write to, with --results or --output."
    )


def explained(error: Exception) -> str:
    """The error's text, or a message with a cure if it is a fault of the file system."""
    text = str(error)
    return full_disk(text) or unwritable(text) or text


def log_crash(error: Exception) -> None:
    """Log where an error arose, without its text, which can quote a patient's values."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    log.error("Unexpected %s at:\n%s", type(error).__name__, frames)
