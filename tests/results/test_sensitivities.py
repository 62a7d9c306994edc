"""Sensitivities are saved with a result, read back, ranked and drawn."""

import pandas as pd
import pytest

import aeq_cmm
from aeq_cmm import InputError

from support import add_scenario, ask, cli, project_assignment, solved, sql, tables


def test_they_are_saved_with_the_result_and_go_with_it(five):
    ask(five, save_sensitivities=True, save_turns=True)
    expected = aeq_cmm.run(five).sensitivities().sort_values("link_id", ignore_index=True)
    found = aeq_cmm.load_result(five, "base").sensitivities().sort_values("link_id", ignore_index=True)
    pd.testing.assert_frame_equal(pd.DataFrame(found[expected.columns]), expected, check_dtype=False)
    assert tables(five) == {"base", "base_turns", "base_sensitivities"}
    with pytest.raises(InputError, match="has no result 'base_sensitivities'"):
        aeq_cmm.load_result(five, "base_sensitivities")

    sql(five, "DELETE FROM links WHERE link_id = 1")
    assert set(aeq_cmm.load_result(five, "base").sensitivities().link_id) == set(expected.link_id) - {1}
    ask(five, save_sensitivities=False)
    cli("run", five, "--overwrite")
    assert tables(five) == {"base", "base_turns"}
    with pytest.raises(InputError, match=r"No sensitivities were saved with 'base'.*save_sensitivities: true"):
        aeq_cmm.load_result(five, "base").sensitivities()


def test_the_best_and_the_worst_link_do_what_they_say_when_widened(braess):
    ask(braess, rgap=1e-9)
    cli("run", braess)
    links = aeq_cmm.load_result(braess, "base").sensitivities()
    assert links.saving.is_monotonic_decreasing
    for link, effect in ((links.iloc[0], "better"), (links.iloc[-1], "worse")):
        add_scenario(
            braess, effect, f"UPDATE links SET capacity_ab = capacity_ab * 1.001 WHERE link_id = {link.link_id}"
        )
        [change] = aeq_cmm.run_scenarios(braess, ["root", effect], overwrite=True)
        saving = change.a.totals["vehicle_time"] - change.b.totals["vehicle_time"]
        assert (link.widening, link.saving) == (effect, pytest.approx(100 * saving, rel=0.02))


def test_rounding_is_not_called_an_effect(five):
    ask(five, save_sensitivities=True)
    sql(five, "UPDATE links SET capacity_ab = capacity_ab * 1e3, power = 4")
    cli("run", five)
    assert set(aeq_cmm.load_result(five, "base").sensitivities().widening) == {"same"}


def test_a_taken_name_is_refused_before_the_solve(five):
    cli("run", five, "--name", "base_sensitivities")
    ask(five, save_sensitivities=True)
    message = cli("run", five, "--overwrite", status=2)
    assert "already has a result named 'base_sensitivities'" in message
    assert "Iteration" not in message


def test_a_stock_run_warns_of_an_option_and_refuses_a_file(five):
    ask(five, save_sensitivities=True, cores=1, max_iter=500, rgap=0.01)
    assert "'bfw' has no sensitivities. So none are saved" in cli("run", five, "--algorithm", "bfw")
    ask(five, algorithm="bfw")
    message = cli("run", five, "--name", "other", status=2)
    assert "'bfw' has no sensitivities. Choose another" in message
    assert "Iteration" not in message
    assert tables(five) == {"base"}


def test_a_script_saves_them_all_or_nothing(project, sioux):
    assignment = solved(project_assignment(project, "mnl-sue", rgap=1e-4))
    assignment.save_results("taken_sensitivities")
    with pytest.raises(InputError, match="another kind"):
        assignment.save_results("taken", sensitivities=True, overwrite=True)
    with pytest.raises(InputError, match="stock algorithm"):
        solved(project_assignment(project, "bfw", rgap=0.1)).save_results("stock", sensitivities=True)
    assignment.save_results("mine", sensitivities=True)
    assert tables(sioux) == {"taken_sensitivities", "mine", "mine_sensitivities"}
