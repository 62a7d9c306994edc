"""The commented assignment file and study file with which a project starts."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import shipped, write_file
from aeq_cmm.config import study_file
from aeq_cmm.config.assignment_file import FILE_NAME, FORMAT_VERSION, read_config
from aeq_cmm.config.yaml_files import one_line, quote


class StarterClass(NamedTuple):
    """One of a starter file's classes."""

    name: str
    core: str
    mode: str
    pce: float = 1
    fixed_cost: str | None = None


class Starter(NamedTuple):
    """What a starter file says. `notes` become comments at its top."""

    notes: Sequence[str]
    matrix: str
    classes: Sequence[StarterClass]
    blocked: bool
    time_field: str
    capacity_field: str
    alpha: str | float
    beta: str | float
    vot: float = 1
    time_unit: str | None = None
    turns: str | None = None  # the turn table's file
    vdf: str = "BPR"
    preload_field: str | None = None


def starter_text(starter: Starter) -> str:
    """Return the file's text. What the project does not need yet is commented out."""
    notes = "".join(f"# {one_line(note)}\n" for note in starter.notes)
    classes = "".join(_class_text(starter, one) for one in starter.classes)
    no_unit = "" if starter.time_unit else "# "
    no_turns = "" if starter.turns else "# "
    preload = f"  preload_field: {quote(starter.preload_field)}\n" if starter.preload_field else ""
    return f"""\
# Run this file with: aeq-cmm run <project folder>
{notes}format_version: {FORMAT_VERSION}

traffic_classes:
{classes}
assignment:
  algorithm: cmm-sue  # or mnp-sue, psl-sue, c-logit-sue, mnl-sue, or a stock one such as bfw
  max_iter: 250
  rgap: 1.0e-6
  vdf: {starter.vdf}
  alpha: {quote(starter.alpha)}  # a number or a field
  beta: {quote(starter.beta)}
  capacity_field: {quote(starter.capacity_field)}
  time_field: {quote(starter.time_field)}
  {no_unit}time_unit: {starter.time_unit or "minutes"}  # seconds, minutes or hours; reports then give hours and speeds
  # title: Traffic in our town  # heads the pages
  # period: morning peak hour  # what they call the demand's period
  # currency: EUR  # and its money
{preload}  result_name: base
  {no_turns}save_turns: true  # keeps the flow of each turn
  # save_routes: true  # lets reports say who uses a road
  # save_sensitivities: true  # lets reports say which links are worth widening
  # allow_unreachable: true  # warn about trips that have no route, and carry on

routes:
  method: sampled  # the routes that drawn travellers take; with mnp-sue, 'all' takes every route
  k: 20  # the most that an OD pair gets
  grow: true

perception:
  spread: 0.1  # how far the average trip's cost is misjudged: a starting value, not a calibrated one

{no_turns}turns:
{no_turns}  file: {starter.turns or "turns.csv"}  # from_link, to_link and penalty; an empty penalty is a ban
{no_turns}  u_turns: false  # banned, but for those that the file lists
{no_turns}  # period_hours: 1  # how long the demand's period is, for turns that have a capacity
{no_turns}  # left_seconds: 10  # for each left turn at a junction, and likewise right_seconds. They need no file.

# junctions:
#   file: junctions.csv  # node_id and control: stop, yield, roundabout or signal

# select_links:
#   output_name: base_bridge
#   selection:
#     bridge: [[1, 1]]  # [link_id, direction]: 1 for AB, -1 for BA, 0 for both
"""


def _class_text(starter: Starter, one: StarterClass) -> str:
    no_toll = "" if one.fixed_cost else "# "
    name = one.name if one.name in {"car", "truck"} else quote(one.name)
    return f"""\
  - {name}:  # names the result columns
      matrix_name: {quote(starter.matrix)}
      matrix_core: {quote(one.core)}
      network_mode: {quote(one.mode)}
      pce: {one.pce:g}
      blocked_centroid_flows: {quote(starter.blocked)}  # true keeps routes from passing through zones
      {no_toll}fixed_cost: {quote(one.fixed_cost or "toll")}  # cost = time + this field / vot
      {no_toll}vot: {starter.vot:g}  # money for one unit of time
      # skims:
      #   {quote(starter.time_field)}: [final, blended]
"""


def add_study_file(root: Path, template: Path | None = None) -> None:
    """Write a project's first study file, unless it has one."""
    if not (root / study_file.FILE_NAME).exists():
        write_file(root / study_file.FILE_NAME, study_text(root, template))


def study_text(root: Path, template: Path | None = None) -> str:
    """Return a template's study file, or else the general one.

    Its model is probit over all routes. Those keys are comments if the project's assignment file needs route sets.
    """
    sources = [folder / study_file.FILE_NAME for folder in (template, shipped("project_templates")) if folder]
    text = next(source for source in sources if source.exists()).read_text(encoding="utf-8")
    with suppress(InputError):  # a study says what is wrong with that file
        if read_config(root / FILE_NAME).needs_route_sets:
            return re.sub(r"(?m)^(?=(algorithm|method|precision):)", "# ", text)
    return text
