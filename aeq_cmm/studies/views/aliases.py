"""What QGIS calls the layers' fields, in its tables and forms."""

from collections.abc import Iterable

_ALIASES = {
    "link_id": "Link",
    "direction": "Direction (1 AB, -1 BA)",
    "a_node": "From node",
    "b_node": "To node",
    "name": "Street",
    "distance_m": "Length (m)",
    "flow": "Vehicles",
    "pce": "Car equivalents",
    "time": "Time{unit}",
    "free_flow_time": "Free-flow time{unit}",
    "voc": "Volume over capacity",
    "flow_difference": "Change in vehicles",
    "percent": "Difference (%)",
    "geh": "GEH",
    "via_node": "At node",
    "delay": "Delay to each vehicle{unit}",
    "queue": "Of that, in the queue{unit}",
    "total_delay": "Delay to all vehicles ({vehicle_time})",
    "worst_delay": "Delay at the most loaded turn{unit}",
    "capacity": "Capacity (car equivalents an hour)",
    "probability": "Share of the pair's trips",
    "links": "Links (negative for BA)",
    "row": "Row of the counts",
    "error": "Modelled minus counted",
}
_SENSITIVITY_ALIASES = {
    "capacity": "Sensitivity to capacity",
    "time": "Sensitivity to time",
    "toll": "Sensitivity to toll",
    "saving": "Saving from 10% more capacity ({vehicle_time})",
    "widening": "Widening makes things",
}
_ZONE_ALIASES = {
    "zone_id": "Zone",
    "benefit": "Benefit ({vehicle_time})",
    "time": "Mean trip time{unit}",
    "time_difference": "Change in mean trip time{unit}",
}


def aliases(columns: Iterable[str], time_unit: str | None) -> dict[str, str]:
    """Return the alias of each field. The endings _a and _b become 'in A' and 'in B'."""
    fields = [column for column in columns if column != "geometry"]
    templates = _ALIASES
    if "saving" in fields:
        templates = _ALIASES | _SENSITIVITY_ALIASES
    elif "zone_id" in fields:
        templates = _ALIASES | _ZONE_ALIASES
    units = {"unit": f" ({time_unit})" if time_unit else "", "vehicle_time": f"vehicle-{time_unit or 'time'}"}
    alias_of = {}
    for field in fields:
        stem = field
        ending = ""
        if field.endswith(("_a", "_b")):
            stem = field[:-2]
            ending = f" in {field[-1].upper()}"
        template = templates.get(stem, stem.replace("_", " ").capitalize())
        alias_of[field] = template.format(**units) + ending
    return alias_of
