"""Write docs/api.md, docs/commands.md and the public surface. Tests keep them from drifting."""

import ast
import dataclasses
import importlib
import inspect
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import typer

from qdecast.cli.main import app
from qdecast.experiments.running import module_of

DOCS = Path(__file__).resolve().parent.parent / "docs"
SURFACE = DOCS.parent / "tests" / "public_surface.txt"
MODULES = [
    "qdecast",
    "qdecast.signals",
    "qdecast.analysis",
    "qdecast.baselines",
    "qdecast.devices",
    "qdecast.experiments",
    "qdecast.cluster",
    "qdecast.sktime",
    "qdecast.torch",
    "qdecast.jax",
]
EXAMPLES = "Many have an example, which `help` shows."
NOTE = "Generated from the code by `make reference`."


def public_objects():
    """Each public name, with the methods and properties of classes."""
    for name in MODULES:
        module = importlib.import_module(name)
        for attribute in module.__all__:
            found = getattr(module, attribute)
            yield f"{name}.{attribute}", found
            for member, value in members_of(found, module).items():
                shown = inspect.isfunction(value) or isinstance(value, property)
                if shown and not member.startswith("_") and member != "extra_repr":
                    yield f"{name}.{attribute}.{member}", value
        if name == "qdecast.experiments":
            for study in map(module_of, module.NAMES):
                yield f"{study.__name__}.Settings", study.Settings


def members_of(found, module):
    """A class's own, and those of any private base in its package, as the baselines share."""
    members = {}
    for base in reversed(found.__mro__) if inspect.isclass(found) else ():
        private = base.__module__.startswith(f"{module.__name__}.")
        if base is found or (private and base.__name__ not in module.__all__):
            members |= vars(base)
    return members


def call_form(name, found):
    """The name with its arguments and their defaults."""
    if not callable(found) or (inspect.isclass(found) and issubclass(found, Exception)):
        return name
    signature = inspect.signature(found)
    plain = [p.replace(annotation=p.empty) for n, p in signature.parameters.items() if n != "self"]
    return f"{name}{inspect.Signature(plain)}"


def as_markdown(docstring):
    """Turn Args-style sections into lists. Examples are left to `help`."""
    blocks = []
    for block in docstring.split("\n\n"):
        if block.startswith(">>>"):
            continue
        if re.match(r"\w+:\n ", block):
            block = re.sub(r"\n {4}([\w*, ]+): ", r"\n- `\1`: ", block)
            block = re.sub(r"\n {4,}", "\n  ", block).replace(":\n", ":\n\n", 1)
        blocks.append(block.removeprefix("Args:\n\n"))
    return "\n\n".join(blocks)


def api_page():
    parts = ["# API reference", f"{NOTE} Only what this page names is public. {EXAMPLES}"]
    module, seen = None, set()
    for name, found in public_objects():
        if isinstance(found, str) or id(found) in seen:
            continue
        seen.add(id(found))
        home = max((m for m in MODULES if name.startswith(f"{m}.")), key=len)
        if home != module:
            parts += [f"## {(module := home)}", inspect.getdoc(importlib.import_module(home))]
        short = name.removeprefix(f"{home}.")
        depth = "####" if "." in short and not inspect.isclass(found) else "###"
        if isinstance(found, tuple | dict):
            parts += [f"{depth} {short}", ", ".join(f"`{item}`" for item in found)]
            continue
        form = call_form(short, found)
        plain = form.removesuffix("()") == short
        parts += [f"{depth} {form}"] if plain else [f"{depth} {short}", f"`{form}`"]
        described = found.__doc__ and not (
            dataclasses.is_dataclass(found) and found.__doc__.startswith(f"{found.__name__}(")
        )
        parts += [as_markdown(inspect.cleandoc(found.__doc__))] if described else []
        parts += [notes] if (notes := field_notes(found)) else []
    return "\n\n".join(filter(None, parts)) + "\n"


def field_notes(found):
    """The docstrings that follow a dataclass's fields, which Python itself drops."""
    if not dataclasses.is_dataclass(found):
        return ""
    body = ast.parse(inspect.getsource(found)).body[0].body
    return "\n".join(
        f"- `{field.target.id}`: {' '.join(note.value.value.split())}"
        for field, note in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(note, ast.Expr)
    )


def commands():
    return typer.main.get_command(app).commands


def spelling(parameter):
    if parameter.param_type_name == "argument":
        return parameter.metavar
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {parameter.metavar or 'VALUE'}"


def panel_of(parameter):
    return getattr(parameter, "rich_help_panel", None)


def option_table(parameters, required=True):
    rows = [
        f"| `{spelling(p)}` | {p.help}{' Required.' * (required and p.required)} |"
        for p in parameters
    ]
    return "\n".join(["| argument | meaning |", "| --- | --- |", *rows])


def commands_page():
    parts = [
        "# Command reference",
        f"{NOTE} Tables go to standard output, and notices and progress to standard error. "
        "The exit status is 0 for success, 2 for bad input, 3 when some series failed and "
        "the others were done, 4 for an alert, and 5 when a device had to stop early. "
        "`qdecast --install-completion` sets up shell completion.",
    ]
    own_ones = [p for command in commands().values() for p in command.params if not panel_of(p)]
    uses = Counter((p.name, p.help) for p in own_ones)
    common = {p.name: p for p in own_ones if uses[p.name, p.help] > 2}
    parts += ["## Common arguments", option_table(common.values(), required=False)]
    groups = {}
    for name, command in commands().items():
        own, usual, shared = [], [], {}
        for parameter in command.params:
            if panel := panel_of(parameter):
                groups.setdefault(panel, {})[parameter.name] = parameter
                shared.setdefault(panel, []).append(parameter)
            elif uses[parameter.name, parameter.help] > 2:
                usual.append(("{}" if parameter.required else "[{}]").format(spelling(parameter)))
            else:
                own.append(parameter)
        parts += [f"## qdecast {name}", command.help]
        parts += [f"`qdecast {name} {' '.join(usual)}`"] if usual else []
        parts += [option_table(own)] if own else []
        links = [
            f"[{panel.lower()}](#{panel.lower().replace(' ', '-')})"
            + (f" (only {', '.join(f'`{p.opts[0]}`' for p in used)})" if len(used) < 3 else "")
            for panel, used in shared.items()
        ]
        parts += [f"It also takes the options for {', '.join(links)}."] if links else []
    for panel, parameters in groups.items():
        parts += [f"## {panel}", option_table(parameters.values())]
    return "\n\n".join(parts) + "\n"


def surface():
    """Every public name, argument and flag, one a line."""
    from qdecast.devices.options import Options
    from qdecast.forecasting.settings import TrainingOptions
    from qdecast.forecasting.statistics import StatisticOptions
    from qdecast.reading.options import ReadOptions

    keywords = {
        "statistics": StatisticOptions,
        "device": Options,
        "training": TrainingOptions,
        "read_table": ReadOptions,
    }
    flags = [
        f"qdecast {name} {flag}"
        for name, command in commands().items()
        for p in command.params
        for flag in ([p.metavar] if p.param_type_name == "argument" else p.opts + p.secondary_opts)
    ]
    return [
        *(call_form(*found) for found in public_objects()),
        *(
            f"{name} option {key}"
            for name, kind in keywords.items()
            for key in kind.__annotations__
        ),
        *flags,
    ]


PAGES = {"api.md": api_page, "commands.md": commands_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (DOCS / file).write_text(page(), encoding="utf-8")
    SURFACE.write_text("\n".join(surface()) + "\n", encoding="utf-8")
