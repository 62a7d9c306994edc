"""Write the manual's two generated pages from the code. They are committed, so that they read as plain Markdown."""

import inspect
import textwrap
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import click
from griffe import Docstring, DocstringSectionKind

import aeq_cmm
from aeq_cmm.cli import main

from examples import ROOT

# Each command's page of the manual, and the functions that do the same.
COMMANDS = {
    "demo": ("install.md#see-that-it-works", "demo"),
    "new": ("import.md#from-a-template", "new_project"),
    "import": ("import.md#the-command", "import_network"),
    "install": ("import.md#from-an-aequilibrae-project", "install"),
    "check": ("check.md", "check"),
    "run": ("assign.md", "run"),
    "validate": ("validate.md", "validate"),
    "calibrate": ("calibrate.md", "calibrate"),
    "adopt": ("calibrate.md#adopt-the-fitted-model", "adopt"),
    "study": ("study.md", "run_study"),
    "add-change": ("study.md#add-a-change-without-editing-the-file", ""),
    "scenarios": ("compare.md#compare-scenarios-that-you-edit-by-hand", "run_scenarios"),
    "compare": ("compare.md#compare-two-results", "compare write_map"),
    "report": ("map.md", "load_result write_map"),
    "qgis-plugin": ("reference/qgis-plugin.md#building-the-zip", "pack_qgis_plugin"),
    "paper": ("accuracy.md#the-paper", "reproduce_paper"),
    "import-gis": ("import.md#from-gis-files", "import_gis"),
    "import-gmns": ("reference/importers.md#gmns", "import_gmns"),
    "import-tntp": ("reference/importers.md#tntp", "import_tntp"),
}
NAMES = {
    "Making a project": "new_project import_network install demo import_gis import_gmns import_tntp",
    "Assigning": "check Check run StochasticAssignment register",
    "Results and maps": "load_result Result compare Comparison write_map write_report write_geopackage plot_map "
    "plot_flows plot_convergence",
    "Counts": "validate Validation calibrate Calibration adopt",
    "Schemes": "run_study Study run_scenarios",
    "One choice problem": "cmm_choice probit_choice",
    "Errors and warnings": "InputError SaveError ConvergenceWarning",
    "Extras": "pack_qgis_plugin reproduce_paper",
}
_GENERATED = "<!-- `python dev.py docs` writes this page from the code. Edit that, and not this. -->"
_ABOUT_COMMANDS = """\
`DIR` is the project's folder, and what is in square brackets may be left out. A result is given by its name, such as
`base`. For one that is saved in a cloned scenario, write `scenario:name`, such as `closure:base`.
`aeq-cmm COMMAND --help` prints what is said here, and `aeq-cmm --version` prints the version."""
_ABOUT_ONE_FORMAT = """\
This does what `import` does, for one format. `aeq-cmm --help` does not list it."""
_STATUSES = {
    "0": "The command finished.",
    "2": "The input was refused, or the outputs could not be saved.",
    "3": "A run was saved, but it did not converge.",
    "130": "You stopped it with Ctrl-C.",
}
_ABOUT_PYTHON = """\
These are the names in `aeq_cmm.__all__`. Only they are public, and the modules beneath them may change.
[Use Python](../python.md) introduces them. The examples start from `import aeq_cmm`, and from the project `town`
and the file `counts.csv` of [a base model](../base-model.md)."""
_WIDTH = 76  # the letters that fit across the site's page
_HEADINGS = {DocstringSectionKind.parameters: "parameter", DocstringSectionKind.attributes: "attribute"}


def pages() -> dict[str, str]:
    """Return the text of each page, by its path."""
    parts = {"docs/reference/commands.md": _commands_page(), "docs/reference/python.md": _python_page()}
    return {path: "\n\n".join(paragraphs) + "\n" for path, paragraphs in parts.items()}


def _commands_page() -> Iterator[str]:
    yield from ("# Commands", _GENERATED, _ABOUT_COMMANDS)
    for name in sorted(main.commands, key=list(COMMANDS).index):
        command = main.commands[name]
        context = click.Context(command, help_option_names=[])
        page, functions = COMMANDS[name]
        yield f"## {name}"
        yield f"```shell\naeq-cmm {name} {' '.join(command.collect_usage_pieces(context))}\n```"
        yield inspect.cleandoc(command.help or "")
        if command.hidden:
            yield _ABOUT_ONE_FORMAT
        if rows := [_option(option) for option in command.params if isinstance(option, click.Option)]:
            yield _table("option", rows)
        calls = " and then ".join(f"[`{function}`](python.md#{function})" for function in functions.split())
        yield f"See [the manual](../{page})." + (f" In Python, call {calls}." if calls else "")
    yield from ("## Exit status", _table("status", _STATUSES.items()))


def _option(option: click.Option) -> tuple[str, str]:
    """Return an option as it is typed, and its meaning."""
    is_choice = isinstance(option.type, click.Choice)
    value = "" if option.is_flag else option.metavar or ("CHOICE" if is_choice else option.type.name.upper())
    choices = f" One of: {', '.join(option.type.choices)}." if is_choice else ""
    default = f" [default: {option.default}]" if option.show_default else ""
    typed = f"{option.opts[0]} {value}".strip()
    return f"`{typed}`", f"{option.help or ''}{default}{choices}"


def _python_page() -> Iterator[str]:
    yield from ("# The Python interface", _GENERATED, _ABOUT_PYTHON)
    for subject, names in NAMES.items():
        yield f"## {subject}"
        for name in names.split():
            public = getattr(aeq_cmm, name)
            is_called = inspect.isfunction(public) or name == "StochasticAssignment"
            yield f"### `{name}`" if inspect.isfunction(public) else f"### class `{name}`"
            if is_called:
                yield _signature(f"aeq_cmm.{name}", public)
            yield from _documentation(public)
            if inspect.isclass(public):
                yield from _members(public)


def _members(kind: type) -> Iterator[str]:
    """Describe a class's methods and properties, but for those that it inherits from AequilibraE or a public class."""
    owners = [owner for owner in kind.__mro__[1:] if owner.__module__.startswith("aeq_cmm")]
    owners = [kind, *(owner for owner in owners if owner.__name__ not in aeq_cmm.__all__)]
    members = {name: member for owner in reversed(owners) for name, member in vars(owner).items() if name[0] != "_"}
    for name, member in sorted(members.items()):
        if inspect.isfunction(member):
            yield f"#### `{kind.__name__}.{name}()`"
            if len(inspect.signature(member).parameters) > 1:
                yield _signature(name, member)
            yield from _documentation(member)
        elif isinstance(member, property | cached_property):
            yield from (f"#### `{kind.__name__}.{name}`", *_documentation(member))


def _signature(name: str, called: Any) -> str:
    """Write a call with every parameter and its default. The types are left to the words."""
    parameters = inspect.signature(called).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]
    call = f"{name}{inspect.Signature(bare)}".replace("'", '"')  # as in the examples, and as Ruff wants it
    wrapped = textwrap.fill(call, _WIDTH, subsequent_indent="    ")
    return f"```py\n{wrapped}\n```"


def _documentation(public: Any) -> Iterator[str]:
    for section in Docstring(inspect.getdoc(public) or "").parse(
        "google", warnings=False, returns_multiple_items=False
    ):
        if section.kind in _HEADINGS:
            yield _table(_HEADINGS[section.kind], [(f"`{row.name}`", row.description) for row in section.value])
        elif section.kind is DocstringSectionKind.returns:
            yield "**Returns:** " + " ".join(item.description for item in section.value)
        elif section.kind is DocstringSectionKind.admonition:
            yield f"**{section.title}:**\n\n{section.value.description}"
        else:
            yield section.value


def _table(heading: str, rows: Iterable[tuple[str, str]]) -> str:
    lines = [f"| {heading} | meaning |", "|---|---|"]
    for name, meaning in rows:
        lines.append(f"| {name} | {' '.join(meaning.split())} |")
    return "\n".join(lines)


if __name__ == "__main__":
    for path, text in pages().items():
        (ROOT / path).write_text(text, encoding="utf-8", newline="\n")
