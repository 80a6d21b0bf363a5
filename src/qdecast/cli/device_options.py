"""The flags that put a forecast on a device."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qdecast.cli.options import items
from qdecast.errors import QdecastError


def _flag(text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="On a quantum device")


@dataclass
class OnDevice:
    device: Annotated[
        str | None,
        _flag(
            "aer, wukong-sim, ibm:NAME, pennylane:NAME, origin:local or origin:NAME.",
            metavar="NAME",
        ),
    ] = None
    shots: Annotated[int | None, _flag("Shots a channel and step, on average.")] = None
    tolerance: Annotated[
        float | None, _flag("Pick the shots that keep the error within this, in the data's units.")
    ] = None
    seconds: Annotated[float | None, _flag("Spend this much device time, for the least error.")] = (
        None
    )
    dry_run: Annotated[
        bool, _flag("Print the cost, the placement and the error, and run nothing.", "--dry-run")
    ] = False
    mitigate: Annotated[bool, _flag("Calibrate on the device first.")] = True
    calibration: Annotated[
        Path | None, _flag("Reuse the calibration in this file, or save it there.")
    ] = None
    qubits: Annotated[
        str | None,
        _flag(
            "The device's qubits to use, as 3,4, or groups of them side by side, as 3,4/7,8.",
            metavar="LIST",
        ),
    ] = None
    spacing: Annotated[
        int | None, _flag("Idle qubits to leave between groups, against crosstalk. Default: 0.")
    ] = None
    journal: Annotated[
        Path | None, _flag("Record each job here, and resume from it. Remote runs always keep one.")
    ] = None
    budget: Annotated[
        int | None,
        _flag("The most shots to spend. Remote default: 10 million, unless time is billed."),
    ] = None
    timeout: Annotated[float | None, _flag("Seconds to wait for a job. Default: 3600.")] = None
    session: Annotated[bool, _flag("Run IBM jobs in a Session.", "--session")] = False
    resend: Annotated[
        bool,
        _flag("Send again the job at which the last run stopped. You may pay twice.", "--resend"),
    ] = False
    yes: Annotated[bool, _flag("Spend without asking.", "--yes")] = False

    @property
    def paths(self) -> tuple[Path | None, Path | None]:
        return self.calibration, self.journal

    def options(self, seed: int | None) -> dict[str, Any]:
        """Keywords for `Forecaster.predict`, checked now so that a slip needn't wait for a fit."""
        defaults = asdict(OnDevice())
        given = {name: value for name, value in asdict(self).items() if value != defaults[name]}
        if self.device is None:
            if given:
                flag = next(iter(given)).replace("_", "-").replace("mitigate", "no-mitigate")
                raise QdecastError(f"--{flag} needs a device. Add one, such as --device aer.")
            return {}
        from qdecast.devices.options import Options
        from qdecast.devices.providers.registry import check_name

        check_name(given.pop("device"))
        given.pop("dry_run", None)
        if self.qubits is not None:
            groups = [items([group]) for group in self.qubits.replace(";", "/").split("/")]
            given["qubits"] = [[int(q) if q.isdecimal() else q for q in own] for own in groups]
        Options.of(given := {**given, "seed": seed})
        return {"device": self.device, **given}
