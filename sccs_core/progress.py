"""How far the long work of this process has come, for whoever shows it.

A note gives a task and a share. It never holds a count, a value or an estimate.
"""

_latest = ""


def note(text: str) -> None:
    """An empty text says that the work is over."""
    global _latest
    _latest = text


def current() -> str:
    return _latest
