"""The names that the package offers to its users."""

import inspect

import sccs_core
from sccs_core import compat


def is_ours(value):
    return inspect.isclass(value) and value.__module__.startswith("sccs_core")


def members(cls):
    """The class's own public members, with those that it has from private bases."""
    names = {}
    for owner in reversed(cls.__mro__):
        if owner is cls or owner.__name__.startswith("_"):
            names |= dict.fromkeys(inspect.get_annotations(owner)) | vars(owner)
    return {name: getattr(cls, name, None) for name in names if not name.startswith("_")}


def public_names():
    """What is exported, the classes that it returns, and their public bases."""
    values = [getattr(module, name) for module in (sccs_core, compat) for name in module.__all__]
    for value in values:
        if inspect.isclass(value):
            related = [*value.__mro__, *filter(inspect.isroutine, members(value).values())]
        else:
            related = [value]
        for other in related:
            cls = other if inspect.isclass(other) else inspect.signature(other).return_annotation
            if is_ours(cls) and not cls.__name__.startswith("_") and cls not in values:
                values.append(cls)
    return {value.__name__: value for value in values}


PUBLIC = public_names()
