"""What one run of a period is worth in a year: its weight, and the values of its time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import amount, joined, spelt, suggest
from aeq_cmm.config.appraisal_keys import EVERY_CLASS
from aeq_cmm.config.assignment_file import Config
from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.results.benefit import PARTS, WITHOUT_CHOICE, sum_by
from aeq_cmm.study.changes.link_files import named_file
from aeq_cmm.study.emissions import Curve, read_curves

MONEY = "money"
_PAID = ["operating_cost", "charges", "revenue"]  # the parts that are money, which the model has turned into time
_NO_MONEY = (
    "Time has no money value, so benefits are in {unit} and there is no benefit-cost ratio. For money, give "
    "'value_of_time' under 'appraisal', or each class a 'vot'{lacking}."
)


class Valuation(NamedTuple):
    """How the gains of each period become those of a year."""

    unit: str  # MONEY, 'hours' or 'units of time'
    rates: dict[str | None, pd.DataFrame]  # by period: the worth of a model's unit of time, by class and by part
    curves: dict[str, Curve]  # of emissions, by class. It is empty without a table.
    assumptions: list[str]

    def valued(self, period: str | None, gains: pd.DataFrame) -> pd.DataFrame:
        """Turn gains by repeat and class into their worth by repeat, for one run of the period."""
        rates = self.rates[period].reindex(gains.index.get_level_values("class")).set_axis(gains.index)
        worth = sum_by(gains[rates.columns] * rates, "repeat").rename(
            columns={part: f"benefit_{part}" for part in PARTS}
        )
        return with_sums(worth)[["benefit", *worth.columns, WITHOUT_CHOICE]]


def with_sums(worth: pd.DataFrame) -> pd.DataFrame:
    """Add up the parts of a benefit, with and without the value of choice."""
    without_choice = worth.benefit_time + worth.benefit_operating_cost + worth.benefit_charges
    return worth.assign(benefit=without_choice + worth.benefit_choice, **{WITHOUT_CHOICE: without_choice})


def valuation_of(study: StudyFile, configs: Mapping[str | None, Config]) -> Valuation:
    """Check that the periods' assignment files have all that the appraisal needs, and choose the unit."""
    appraisal = study.appraisal
    names = class_names(configs.values())
    units = [config.assignment.time_unit for config in configs.values()]
    faults = Faults()
    if None in units and any(units):
        faults.append(f"{study.path.name}: some periods' assignment files have a 'time_unit'. Give one to all.")
    stated: dict[str, dict[str, float]] = {"value_of_time": {}, "occupancy": dict.fromkeys(names, 1.0)}
    curves: dict[str, Curve] = {}
    for key in (*stated, "emissions"):
        if appraisal is None or getattr(appraisal, key) is None:
            continue
        with faults.collect(f"{study.places['appraisal', key]}: "):
            if None in units:
                raise InputError(f"'{key}' needs a 'time_unit' in the assignment file.")
            if key == "emissions":
                curves = read_curves(named_file(study.path.parent, str(appraisal.emissions)), names)
            else:
                stated[key] = by_class(key, getattr(appraisal, key), names)
    refuse(faults)

    hourly = {name: value * stated["occupancy"][name] for name, value in stated["value_of_time"].items()}
    lacking = _classes_without_vot(configs.values())
    in_money = bool(hourly) or not lacking
    some_have_vot = any(_own_values(config) for config in configs.values())
    if appraisal and not in_money and (some_have_vot or appraisal.value_growth):
        raise InputError(
            f"{study.places['', 'appraisal']}: the class '{lacking[0]}' has no value of time. Give it a 'vot' in the "
            "assignment file, or give 'value_of_time' under 'appraisal'."
        )
    unit = MONEY if in_money else "units of time" if None in units else "hours"
    rates = {period: _rates(config, hourly, in_money=in_money) for period, config in configs.items()}
    if not in_money:
        which = f", which {joined(lacking)} now lacks" if some_have_vot else ""
        return Valuation(unit, rates, curves, [_NO_MONEY.format(unit=unit, lacking=which)])
    assumptions = _assumptions(configs, rates, hourly)
    if appraisal and appraisal.occupancy:
        products = [
            f"{amount(stated['value_of_time'][name])} × {stated['occupancy'][name]:g} for {name}" for name in names
        ]
        assumptions.insert(1, f"That is a person's value times the people in a vehicle: {', '.join(products)}.")
    return Valuation(unit, rates, curves, assumptions)


def plain_valuation(configs: Sequence[Config]) -> Valuation:
    """Value one period by the assignment files of its base and schemes. It is in money if their `vot` agree."""
    base = configs[0]
    in_money = not _classes_without_vot(configs) and all(_own_values(config) == _own_values(base) for config in configs)
    unit = MONEY if in_money else "hours" if base.assignment.time_unit else "units of time"
    return Valuation(unit, {None: _rates(base, {}, in_money=in_money)}, {}, [])


def class_names(configs: Iterable[Config]) -> list[str]:
    """List the classes of some assignment files."""
    return list(dict.fromkeys(name for config in configs for name in config.traffic_classes))


def by_class(key: str, stated: Mapping[str, float], names: list[str]) -> dict[str, float]:
    """Return each class's value of a key that has one number, or one for every class."""
    if EVERY_CLASS in stated:
        return dict.fromkeys(names, stated[EVERY_CLASS])
    values = {}
    for name, value in stated.items():
        if (known := spelt(name, names)) is None:
            raise InputError(f"no assignment file has the class '{name}'. {suggest(name, names)}")
        values[known] = value
    if missing := [name for name in names if name not in values]:
        raise InputError(f"'{key}' has none for the class '{missing[0]}'.")
    return values


def _classes_without_vot(configs: Iterable[Config]) -> list[str]:
    """List the classes whose time has no money value: they state no `vot`, or their file has none but 1."""
    lacking = (
        name
        for config in configs
        for name, block in config.traffic_classes.items()
        if not _own_values(config) or "vot" not in block.model_fields_set
    )
    return list(dict.fromkeys(lacking))


def _own_values(config: Config) -> dict[str, float]:
    """Return each class's `vot`. It is empty if all have the default of 1, which is not money."""
    values = {name: block.vot for name, block in config.traffic_classes.items()}
    return {} if set(values.values()) == {1} else values


def _rates(config: Config, hourly: Mapping[str, float], *, in_money: bool) -> pd.DataFrame:
    """Return one period's entry of `Valuation.rates`."""
    hours = HOURS.get(config.assignment.time_unit or "", 1.0)  # in the model's unit
    own = _own_values(config)
    rows = {}
    for name in config.traffic_classes:
        of_time = hourly[name] * hours if hourly else own[name] if in_money else hours
        of_money = own.get(name, of_time) if in_money else hours
        rows[name] = {part: of_money if part in _PAID else of_time for part in (*PARTS, "revenue")}
    return pd.DataFrame.from_dict(rows, "index", dtype=np.float64)


def _assumptions(
    configs: Mapping[str | None, Config], rates: Mapping[str | None, pd.DataFrame], hourly: Mapping[str, float]
) -> list[str]:
    periods_by_values: dict[str, list[str | None]] = {}
    for period, config in configs.items():
        unit = config.assignment.time_unit
        values = rates[period].time / HOURS.get(unit or "", 1.0)
        listed = ", ".join(f"{amount(value)} for {name}" for name, value in values.items())
        periods_by_values.setdefault(f"{'an hour' if unit else 'a unit of time'} is worth {listed}", []).append(period)
    source = "the study file" if hourly else "the classes' 'vot'"
    sentences = []
    for values, periods in periods_by_values.items():
        when = f" in {' and '.join(map(str, periods))}" if len(periods_by_values) > 1 else ""
        sentences.append(f"By {source}, {values}{when}.")
    if hourly and any(_own_values(config) for config in configs.values()):
        sentences.append("Operating costs, charges and revenue are the sums of money in the assignment files.")
    return sentences
