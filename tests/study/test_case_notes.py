"""A warning that is true of many cases is given once, and only if there is something to do."""

import aeq_cmm
from aeq_cmm.common.notes import texts, warning
from aeq_cmm.study.case_notes import once_each, shared_and_own
from aeq_cmm.study.cases import Case

from support import write_study

CASES = [Case(scheme, period, year) for scheme in "abc" for year in (2030, 2040) for period in ("am", "pm")]


def test_one_finding_with_other_figures_is_given_once():
    own = CASES[:4]
    notes = [(case, warning("overload", f"{index}0% is overloaded.")) for index, case in enumerate(own, 3)]
    notes += [(case, warning("choice", "Mostly choice.")) for case in own if case.year == 2040]
    notes += [(case, warning("vot", f"{name} differs.", about=name)) for case in own for name in ("car", "van")]
    assert texts(once_each(notes, own)) == [
        "In am 2030, and likewise in every other case: 30% is overloaded.",
        "In 2040: Mostly choice.",
        "car differs.",
        "van differs.",
    ]


def test_a_finding_of_several_schemes_names_them():
    notes = [(case, warning("everywhere", "One.")) for case in CASES]
    notes += [(case, warning("some", "Two.")) for case in CASES if case.scheme == "c" or case.period == "pm"]
    notes += [(case, warning("figures", f"Of {case.scheme}.")) for case in CASES if case.scheme != "c"]
    notes += [(CASES[4], warning("alone", "Four."))]
    shared, own = shared_and_own(notes, CASES)
    assert texts(shared) == [
        "For every scheme: One.",
        "For 'a' and 'b' in pm; 'c': Two.",
        "For 'a', and likewise for 'b': Of a.",
    ]
    assert {scheme: texts(each) for scheme, each in own.items()} == {"a": [], "b": ["In am 2030: Four."], "c": []}


def test_a_study_warns_once_and_not_of_the_trips_that_a_scheme_asks_for(five):
    write_study(five, "schemes: {idle: [], unused: [], growth: [{multiply_trips: 1.01}]}")
    study = aeq_cmm.run_study(five)
    page = study.files[-1].read_text(encoding="utf-8")
    for text in (study.summary(), page):
        assert text.count("changes nothing that the model reads") == 1
        assert "Trips on the network" not in text
    assert "Warning: For 'idle' and 'unused': The scheme changes nothing" in study.summary()
    assert study.notes["idle"] == ["The scheme changes nothing that the model reads, so its benefit is zero."]
