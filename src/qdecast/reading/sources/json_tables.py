"""JSON records, lines and columns as cells of text."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from qdecast.errors import QdecastError
from qdecast.reading.cells import CellRows, Look, check_cell_count, is_datum, look_of, texts
from qdecast.reading.sheet import Column, NoRows, Sheet
from qdecast.reading.sources.workbooks import cell_text, decimal_of, typed_rows

START = r'\s*(?:\{\s*["}]|\[\s*(?:[\[\]{"]|null|-?[\d.eE+-]+\s*[,\]]))'


def json_cells(text: str, decimal: str | None) -> Sheet | CellRows:
    """The largest table in a JSON document or in JSON lines."""
    try:
        documents = list(_documents(text))
        tables = _tables(documents[0] if len(documents) == 1 else documents)
        table = max(tables, key=_size, default=None)
    except (ValueError, RecursionError) as error:
        raise QdecastError(f"The JSON is damaged: {error}. Correct it, or use CSV.") from error
    if documents == [[]]:
        raise NoRows
    if not table:
        raise QdecastError("The JSON holds no list of records or of numbers. Convert it to CSV.")
    if not any(isinstance(name, str) for name in table):
        return typed_rows([list(row) for row in zip(*table.values(), strict=True)], decimal)
    decimal = decimal or decimal_of([cell for cells in table.values() for cell in cells])
    columns = []
    for number, (name, cells) in enumerate(table.items(), 1):
        text_cells = texts([cell_text(cell, decimal).strip() for cell in cells])
        columns.append(
            Column(
                name.strip() if isinstance(name, str) else "",
                number,
                text_cells,
                np.arange(1, len(cells) + 1),
            )
        )
    return Sheet(columns, decimal=decimal or ".")


def _documents(text: str) -> Iterator[Any]:
    decoder, end, gap = json.JSONDecoder(), 0, re.compile(r"[\s,]*")
    while (start := gap.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        document, end = decoder.raw_decode(text, start)
        yield document


def _tables(node: Any) -> Iterator[dict[Any, list[Any]]]:
    """Every part of a document that could be a table, as columns."""
    if isinstance(node, list) and node:
        yield from _list_tables(node)
    elif isinstance(node, dict) and node:
        yield from _object_tables(node)


def _list_tables(items: list[Any]) -> Iterator[dict[Any, list[Any]]]:
    if all(isinstance(item, dict) for item in items):
        records = [dict(_flattened(item)) for item in items]
        names = dict.fromkeys(name for record in records for name in record)
        check_cell_count(len(names) * len(records))
        yield {name: [record.get(name) for record in records] for name in names}
    elif all(isinstance(item, list) and _is_flat(item) for item in items):
        width = max(map(len, items))
        check_cell_count(width * len(items))
        yield {i: [row[i] if i < len(row) else None for row in items] for i in range(width)}
        return
    elif _is_flat(items):
        yield {"": items}
        return
    nested = {
        number: max(tables, key=_size)
        for number, item in enumerate(items)
        if (tables := [t for part in _lists_in(item) for t in _tables(part) if t])
    }
    yield from nested.values()
    if len(nested) > 1 and len({tuple(table) for table in nested.values()}) == 1:
        # A table for each series: stacked, so that none is dropped unseen.
        keys = list(next(iter(nested.values())))
        stacked = {name: [cell for t in nested.values() for cell in t[name]] for name in keys}
        titles = _titles([items[number] for number in nested])
        ids = [title for title, t in zip(titles, nested.values(), strict=True) for _ in t[keys[0]]]
        yield {"unique_id": ids} | stacked


def _lists_in(item: Any) -> list[Any]:
    children = item.values() if isinstance(item, dict) else [item]
    return [child for child in children if isinstance(child, list) and child]


def _titles(items: list[Any]) -> list[str]:
    """A name for each item, from its labels. Items with equal labels are parts of one series."""
    fields = [dict(_flattened(item)) if isinstance(item, dict) else {} for item in items]
    texts_of = [{key: cell for key, cell in own.items() if isinstance(cell, str)} for own in fields]
    # A part may also say where it starts or ends.
    labels = [
        {key: cell for key, cell in own.items() if look_of(cell) != Look.DATE} for own in texts_of
    ]
    keys = list(dict.fromkeys(key for own in labels for key in own))
    if not keys:
        return [next(iter(own.values()), str(number)) for number, own in enumerate(texts_of, 1)]
    chosen: list[str] = []

    def count(by: list[str]) -> int:
        return len({tuple(own.get(key) for key in by) for own in labels})

    while not chosen or count(chosen) < count(keys):
        chosen.append(max(keys, key=lambda key: count([*chosen, key])))
    return ["/".join(own.get(key, "-") for key in keys if key in chosen) for own in labels]


def _size(table: dict[Any, list[Any]]) -> tuple[bool, int]:
    """Tables with numbers come before those that only describe them."""
    first_cells = (cell for cells in table.values() for cell in cells[:20])
    return any(is_datum(str(cell)) for cell in first_cells), sum(map(len, table.values()))


def _object_tables(node: dict[str, Any]) -> Iterator[dict[Any, list[Any]]]:
    children = list(node.values())
    if all(map(is_datum, list(node)[:20])):
        # Keyed by time, with a value or a record for each.
        records = [child if isinstance(child, dict) else {"y": child} for child in children]
        yield {"date": list(node)} | next(_list_tables(records))
        return
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        rows = next(_tables(node["data"]), {})
        named = dict(zip(map(str, node["columns"]), rows.values(), strict=False))
        index: Any = node.get("index")
        whole = isinstance(index, list) and len(index) == len(node["data"])
        yield ({"": index} if whole else {}) | named
        return
    if all(isinstance(c, dict) and c and c.keys() == children[0].keys() for c in children):
        keys = list(children[0])
        if all(map(is_datum, keys[:20])) and _is_flat(children[0].values()):
            yield {"": keys} | {name: [child[key] for key in keys] for name, child in node.items()}
    lists = {name: c for name, c in node.items() if isinstance(c, list) and c and _is_flat(c)}
    longest = max(map(len, lists.values()), default=0)
    yield {name: cells for name, cells in lists.items() if len(cells) == longest}
    for child in children:
        yield from _tables(child)
    if _is_flat(children):
        yield {name: [cell] for name, cell in node.items()}


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, cell in record.items():
        if isinstance(cell, dict):
            yield from _flattened(cell, f"{prefix}{name}.")
        elif not isinstance(cell, list):
            yield prefix + name, cell


def _is_flat(items: Any) -> bool:
    return not any(isinstance(item, list | dict) for item in items)
