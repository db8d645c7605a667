"""The address of a server, which can hold a credential and so stays out of the study file."""

import os

from sccs_core.errors import SccsError


def address_in(variable: str, meaning: str, example: str) -> str:
    if not (address := os.environ.get(variable, "").strip()):
        raise SccsError(
            f"The environment variable {variable} is not set. Set it to {meaning}, like {example}."
        )
    return address
