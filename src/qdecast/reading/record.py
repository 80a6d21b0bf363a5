"""How a file was read, kept with a model so that its next file is read in the same way."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from qdecast.errors import QdecastError
from qdecast.series.labelled_arrays import Field


@dataclass
class Edges:
    """One series' rows in the steps where its last file began and ended, before they combine."""

    margins: tuple[float, float]  # the most that a whole step leaves empty at its start and end
    ticks: list[int | float]
    wall: list[int | float]
    rows: list[list[float | None]]

    def __post_init__(self) -> None:
        if not len(self.ticks) == len(self.wall) == len(self.rows):
            raise ValueError("the rows and their times differ in number")


@dataclass
class ReadRecord:
    """The options that were given, and what a short next file might not show again.

    Columns are named by their header, or by their number if that does not tell them apart. The
    time zone and the step are not here, since the model's timeline has them.
    """

    freq: str | None = None
    aggregate: str | None = None
    missing: list[str] = field(default_factory=list)
    header: int | None = None
    skip: int | None = None
    member: str | None = None  # of a zip archive
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    names: list[str] = field(default_factory=list)  # of every column; empty without a header
    time: dict[str, list[str | int]] = field(default_factory=dict)  # by part, such as "year"
    id: list[str | int] = field(default_factory=list)
    value: list[str | int] = field(default_factory=list)
    labels: dict[str, str | int] = field(default_factory=dict)  # by the user's name for each
    open_ended: bool = False  # whether a further column of numbers would be a further series
    rows: list[str] = field(default_factory=list)  # those chosen, where time runs along the rows
    # Labels that never changed, such as the station of a file with one. By column.
    constants: dict[str, str] = field(default_factory=dict)
    # The numbers that stood for a missing value, and the range of the others. By column.
    missing_codes: dict[str, list[float]] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    edges: dict[str, Edges] = field(default_factory=dict)  # by series, with --freq
    fill: str | None = None  # what a step with no row is, as given or assumed
    scaled: list[str] = field(default_factory=list)  # columns in which 1.2M is 1,200,000
    fields: list[Field] = field(default_factory=list)  # the grid of a NetCDF file's variables

    def is_header(self, line: str) -> bool:
        """Whether a line has the names of the columns, whatever parts them."""
        return bool(wanted := letters("".join(self.names))) and letters(line) == wanted

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(self) | {"ranges": {name: list(ends) for name, ends in self.ranges.items()}}
        return {name: value for name, value in fields.items() if value not in (None, [], {})}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> ReadRecord:
        from pydantic import TypeAdapter, ValidationError

        try:
            return TypeAdapter(cls).validate_python(dict(fields))
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"]))
            raise QdecastError(
                f"The model's record of how its file was read is damaged at {place!r}. "
                "Fit the model again."
            ) from None


def letters(text: str) -> str:
    return "".join(filter(str.isalnum, text)).casefold()


def record_after(
    old: dict[str, Any] | None, new: dict[str, Any] | None, refused: Collection[str]
) -> dict[str, Any] | None:
    """A model's record once it has taken in a file: as it was, but for that file's edges."""
    if old is None or new is None or new.get("freq") != old.get("freq"):
        return old or new
    edges = {name: kept for name, kept in new.get("edges", {}).items() if name not in refused}
    return old | {"edges": old.get("edges", {}) | edges} if edges else old


def check_same_reading(old: Mapping[str, Any] | None, new: Mapping[str, Any] | None) -> None:
    """Refuse a table from `read_table` whose rows mean something else than the model's."""
    if old is None or new is None:
        return
    before, now = ReadRecord.from_dict(old), ReadRecord.from_dict(new)
    if before.aggregate and now.aggregate and before.aggregate != now.aggregate:
        raise QdecastError(
            f"The model holds the {before.aggregate} of each step's rows, but this table holds "
            f"their {now.aggregate}. Read it with aggregate={before.aggregate!r}."
        )
    for name, label in before.constants.items():
        if now.constants.get(name, label) != label:
            raise QdecastError(
                f"The model was fitted on rows whose {name} is {label!r}, but in this table it is "
                f"{now.constants[name]!r}. If that is another series, read it with id={name!r}. "
                'If not, read it with id="none".'
            )
