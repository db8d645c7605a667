"""Keys of a study file on one line, for an appendix."""

import json


def keys_as_text(override: object) -> str:
    return _as_text(override)[1:-1] or "none"


def _as_text(value: object) -> str:
    """Write a value of a study file on one line."""
    if isinstance(value, dict):
        entries = (
            f"{json.dumps(key, ensure_ascii=False) if ',' in key else key}: {_as_text(inner)}"
            for key, inner in value.items()
        )
        return f"{{{', '.join(entries)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None:
        return "removed"
    return value if isinstance(value, str) else json.dumps(value)
