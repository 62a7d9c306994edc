"""Faults are gathered as a list, whatever their words."""

import pickle

import pytest

from aeq_cmm.common.errors import Faults, InputError, SaveError, refuse


def test_a_fault_that_holds_a_list_stays_whole():
    faults = Faults()
    with faults.collect("am: "):
        refuse(["No link is named 'High\n- Street'.", "The second."])
    with faults.collect():
        raise SaveError("Taken:\n- base")
    with pytest.raises(InputError, match=r"^3 faults need mending:\n- am: No link") as refused:
        refuse(faults)
    expected = ["am: No link is named 'High\n- Street'.", "am: The second.", "Taken:\n- base"]
    assert refused.value.faults == expected
    assert pickle.loads(pickle.dumps(refused.value)).faults == expected


def test_a_fault_keeps_the_nearest_place():
    inner, outer = Faults(), Faults()
    with inner.at("study.yml, line 7"):
        raise InputError("no such link.")
    with outer.at("study.yml, line 5 (wider)"):
        refuse([*inner, "no demand."])
    assert outer == ["study.yml, line 7: no such link.", "study.yml, line 5 (wider): no demand."]
