"""Finding which of a case's changes leave trips with no route."""

from contextlib import suppress

from aeq_cmm.assignment.solve import trips_without_route
from aeq_cmm.common.errors import InputError
from aeq_cmm.runs.scenario import Scenario
from aeq_cmm.study.cases import Case, CaseReader

_Pairs = set[tuple[str, int, int]]  # each a class, an origin and a destination


def changes_to_blame(reader: CaseReader, case: Case, scenario: Scenario) -> list[str]:
    """Return the places of the changes after which some trips never have a route again.

    They are a scheme's own changes, or in a base those of its year. Trips that had no route before them do not count.
    """
    changes = reader.study.changes_of(*case)
    first_own = sum(stated.of_year for stated in changes) if case.scheme else 0
    stranded = _without_route(scenario)
    places = []
    for count in reversed(range(first_own, len(changes))):
        if not stranded:
            break
        with suppress(InputError):  # A change may be sound only together with later ones.
            earlier = _without_route(reader.read(case, reader.changed_model(case, count)).scenario)
            if stranded - earlier:
                places.append(changes[count].place)
            stranded &= earlier
    return list(dict.fromkeys(reversed(places)))


def _without_route(scenario: Scenario) -> _Pairs:
    table = trips_without_route(scenario.inputs, scenario.settings)
    return set(zip(table["class"], table.origin, table.destination, strict=True))
