"""Model files of earlier versions, rearranged as the current one. Validation comes after."""

from __future__ import annotations

from typing import Any, TypeAlias

Document: TypeAlias = dict[str, Any]


def migrated(document: Document) -> Document:
    try:
        if document["format_version"] == 1:
            document = _from_version_1(document)
        if document["format_version"] == 2:
            # Version 3 only adds fields, and their defaults give version 2's behaviour.
            document = document | {"format_version": 3}
    except KeyError as error:
        raise ValueError(f"it lacks {error}") from error
    except (TypeError, AttributeError, IndexError) as error:
        raise ValueError("a part of it has the wrong type") from error
    return document


def _from_version_1(old: Document) -> Document:
    """Version 1 has one architecture, and for each series one bank with a fixed filter gain."""
    settings = dict(old["settings"])
    if (template := settings["model"]) is not None:
        settings["model"] = {"architecture": 0, "parameters": template}
    automatic = template is None and not settings["inputs"] and not settings["joint"]
    name = "cycles" if automatic else "trained"
    series = [_series(dict(one), name, settings["inputs"]) for one in old["series"]]
    new = old | {"format_version": 2, "settings": settings, "series": series}
    new["architectures"] = [new.pop("architecture")]
    return new


def _series(old: Document, name: str, inputs: list[str]) -> Document:
    qde = {"architecture": 0, "parameters": old.pop("parameters")}
    bank = {"name": name, "qde": qde, "channels": old.pop("components"), "drives": inputs}
    method = {key: old.pop(key) for key in ("gain", "uncertainty", "input_ranges")}
    return old | {
        "bounds": [None, None],
        "findings": [],
        "banks": [bank],
        "method": {"name": "trained", **method},
    }
