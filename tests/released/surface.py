"""What a program may rely on. Run with a release on the path, it prints what `surface_N.json` holds."""

import inspect
import json
import typing

import click
from pydantic import BaseModel

import aeq_cmm
from aeq_cmm.cli import main
from aeq_cmm.config import change_keys as changes
from aeq_cmm.config import study_file as study
from aeq_cmm.config.assignment_file import Config
from aeq_cmm.importers.roads import mapping

REQUIRED = "<required>"


def surface():
    """By name: its default, or its place among the positional arguments, or just that it exists."""
    found = {}
    for name in aeq_cmm.__all__:
        found |= _member(name, getattr(aeq_cmm, name))
    for name, command in main.commands.items():
        found |= _command(f"aeq-cmm {name}", command)
    files = {"study": study.Options, "mapping": mapping.ImportMapping}
    blocks = {"study.periods": study.Period, "study.schemes": study._SchemeBlock, "study.appraisal": study.Appraisal}
    blocks |= {f"study.schemes.changes.{key}": kind for key, kind in changes.KINDS.items()}
    for name, kind in (files | blocks).items():
        found.setdefault(name, "exists")
        found |= _keys(name, kind)
    for name, keys in (("links", mapping.LINK_KEYS), ("nodes", mapping.NODE_KEYS)):
        found |= {f"mapping.{name}.{key}": "exists" for key in keys}
    return found | _keys("yaml", Config)


def _member(name, member):
    found = {name: "exists"}
    if inspect.isclass(member):
        found |= {f"{name} is a {base.__name__}": "exists" for base in member.__mro__ if base.__name__ in _BASES}
        for key, value in inspect.getmembers(member):
            if not key.startswith("_") and not hasattr(Exception, key):
                found |= _member(f"{name}.{key}", value)
    elif inspect.isfunction(member):
        for place, (key, parameter) in enumerate(inspect.signature(member).parameters.items()):
            found[f"{name}({key})"] = REQUIRED if parameter.default is parameter.empty else repr(parameter.default)
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                found[f"{name}({key}) place"] = place
    return found


def _command(name, command):
    found = {name: "exists"}
    for place, parameter in enumerate(p for p in command.params if isinstance(p, click.Argument)):
        found[f"{name} {place}"] = REQUIRED if parameter.required else repr(parameter.to_info_dict()["default"])
    for parameter in (p for p in command.params if isinstance(p, click.Option)):
        for flag in parameter.opts:
            default = REQUIRED if parameter.required else repr(parameter.to_info_dict()["default"])
            found[f"{name} {flag}"], found[f"{name} {flag} values"] = default, parameter.nargs
            found |= {f"{name} {flag} {choice}": "exists" for choice in getattr(parameter.type, "choices", ())}
    return found


def _keys(name, kind):
    if not (inspect.isclass(kind) and issubclass(kind, BaseModel)):
        return {key: value for inner in typing.get_args(kind) for key, value in _keys(name, inner).items()}
    found = {}
    for key, field in kind.model_fields.items():
        default = field.get_default(call_default_factory=True)
        shown = "block" if isinstance(default, BaseModel) else repr(default)
        found[f"{name}.{key}"] = REQUIRED if field.is_required() else shown
        found |= _keys(f"{name}.{key}", field.annotation)
    return found


_BASES = {"TrafficAssignment", "ValueError", "UserWarning", "InputError"}

if __name__ == "__main__":
    click.echo(json.dumps(surface(), indent=0))
