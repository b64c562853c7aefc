"""The facts about a JSON value that hold whatever the meters read."""

from typing import Any

from .verdict import Facts

Object = dict[str, Any]

TYPES = {bool: "bool", int: "number", float: "number", str: "text"}


def shape(value: object, path: str = "") -> Facts:
    """Each field's path, and its type unless it is null."""
    if isinstance(value, list):
        return {f"{path}[]"}.union(*(shape(item, f"{path}[]") for item in value))
    if isinstance(value, dict):
        return {f"{path}."}.union(*(shape(item, f"{path}.{key}") for key, item in value.items()))
    return {path} if value is None else {path, f"{path}: {TYPES[type(value)]}"}
