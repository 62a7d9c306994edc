"""What a scheme saved for its comparison: its matched base, its repeats and its cross-checks."""

import pandas as pd

from aeq_cmm.project.names import MATCHED_BASE, REPEATS
from aeq_cmm.project.outputs import MATCHED_CORES
from aeq_cmm.results.benefit import WITHOUT_CHOICE
from aeq_cmm.results.result import Result, inside

Cores = dict[str, pd.DataFrame]  # a class's skims by their names, labelled by zone ids


def is_scheme_of(scheme: Result, base: Result) -> bool:
    """Say whether one result was solved from the other."""
    return inside(scheme).record.base_run == inside(base).saved.procedure_id


def share_a_base(a: Result, b: Result) -> bool:
    """Say whether two results are different schemes that were solved from one base."""
    base_run = inside(a).record.base_run
    is_same_run = inside(a).saved.procedure_id == inside(b).saved.procedure_id
    return base_run is not None and base_run == inside(b).record.base_run and not is_same_run


def matched_result(result: Result, other: Result) -> Result:
    """Return a result with the flows of the other's matched base if it is that one's base, and otherwise as it is."""
    record = inside(other).record.matched_base
    table = inside(other).saved.companion(MATCHED_BASE) if is_scheme_of(other, result) else None
    if record is None or table is None:
        return result
    return Result(inside(result).with_flows(table.set_index("link_id"), record.junction_time))


def matched_cores(a: Result, b: Result, class_name: str) -> tuple[Cores, Cores]:
    """Return a class's skims in two results, on matched routes as far as those were saved."""
    cores_a, cores_b = (inside(result).saved.skims(class_name) for result in (a, b))
    if is_scheme_of(b, a):
        return _as_matched(cores_a, cores_b), cores_b
    if is_scheme_of(a, b):
        return cores_a, _as_matched(cores_b, cores_a)
    if share_a_base(a, b):
        return _rebased(cores_a, cores_b), cores_b
    return cores_a, cores_b


def gains_by_repeat(a: Result, b: Result) -> pd.DataFrame | None:
    """Return the gains from A to B by repeat, class and zone_id, if their study solved several seeds."""
    if not (is_scheme_of(a, b) or is_scheme_of(b, a) or share_a_base(a, b)):
        return None
    cases = [inside(result).record.case for result in (a, b)]
    if share_a_base(a, b) and any(case and case.adds_trips for case in cases):
        return None  # Gains over the base do not count a development's trips in full, so their difference would not.
    gains = None
    for sign, result, other in ((1, b, a), (-1, a, b)):
        if is_scheme_of(other, result):
            continue  # the base gains nothing over itself
        table = inside(result).saved.companion(REPEATS)
        if table is None:
            return None
        table = sign * table.set_index(["repeat", "class", "zone_id"]).astype(float)
        gains = table if gains is None else gains.add(table, fill_value=0.0)
    return gains


def gain_deviations(a: Result, b: Result) -> pd.DataFrame | None:
    """Return the deviations of the gains from A to B by group and class, if the two met the same travellers."""
    if not (is_scheme_of(a, b) or is_scheme_of(b, a) or share_a_base(a, b)):
        return None
    total = None
    for sign, result, other in ((1, b, a), (-1, a, b)):
        if is_scheme_of(other, result):
            continue
        stored = inside(result).record.deviations
        if not stored:
            return None
        table = sign * pd.concat(
            {name: pd.DataFrame(parts) for name, parts in stored.items()}, names=["class", "repeat"]
        )
        total = table if total is None else total + table
    return None if total is None else total.swaplevel()


def cross_checks(a: Result, b: Result) -> pd.DataFrame:
    """Build `Comparison.cross_checks`. It is empty unless one result is the other's scheme."""
    rows = {}
    for sign, base, scheme in ((1, a, b), (-1, b, a)):
        if is_scheme_of(scheme, base):
            for algorithm, check in inside(scheme).record.cross_checks.items():
                choice = pd.Series([gains["choice"] for gains in check.gains.values()] or [None], dtype=float)
                benefit, vehicle_time = sign * pd.Series([check.benefit, check.vehicle_time], dtype=float)
                converged = check.converged and not check.refusal
                rows[algorithm] = [benefit, vehicle_time, converged, benefit - sign * choice.sum(skipna=False)]
    return pd.DataFrame.from_dict(rows, "index", columns=["benefit", "vehicle_time", "converged", WITHOUT_CHOICE])


def _as_matched(base: Cores, scheme: Cores) -> Cores:
    """Give a base the skims that its scheme saved for it. Zones that the scheme lacks keep their own."""
    cores = dict(base)
    for skim, core in MATCHED_CORES.items():
        if core in scheme and "trips" in base:
            plain = base.get(f"{skim}_blended", base["trips"] * float("nan"))
            cores[f"{skim}_blended"] = scheme[core].reindex_like(plain).fillna(plain)
    return cores


def _rebased(first: Cores, second: Cores) -> Cores:
    """Move one scheme's skims by the gap between two matched bases, so that the two schemes' benefits subtract."""
    cores = dict(first)
    for skim, core in MATCHED_CORES.items():
        name = f"{skim}_blended"
        if name in first and core in first and core in second:
            gap = (second[core] - first[core]).reindex_like(first[name])
            cores[name] = first[name] + gap.where(gap.abs() < float("inf"), 0.0)
    return cores
