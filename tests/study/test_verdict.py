"""The figure that ranks the schemes, and the verdict on how far it holds."""

import re

import numpy as np
import pytest

import aeq_cmm

from support import ask, cli, corridor, write_study

pytestmark = pytest.mark.hostless

APPRAISED = """
    periods: {am: {hours_a_year: 600}}
    appraisal: {opening_year: 2030, years: 1, discount_rate: 0, value_of_time: 10, currency: EUR}
    """
BYPASS = "{add_links: [{from_node: 3, to_node: 4, direction: 1, distance: 8000, free_flow_time: 11, capacity: 2000}]}"


def sentences(text):
    return re.split(r"(?<=\.) (?=[A-Z])", text)


def test_a_slower_bypass_is_ranked_on_time_and_not_on_choice(tmp_path):
    """On empty roads, 0.1 minutes for 1,000 trips in 600 hours at 10 an hour are worth 10,000."""
    folder = corridor(tmp_path, 1000, capacity=1e6)
    schemes = f"schemes: {{bypass: [{BYPASS}], faster: [{{links: 2, set: {{free_flow_time: 9.9}}}}]}}\n"
    write_study(folder, f"{APPRAISED}cross_check: [bfw]\n    {schemes}")
    study = aeq_cmm.run_study(folder)
    faster, bypass = (row for _, row in study.schemes.iterrows())
    assert (faster.scheme, faster["rank"], faster.value_without_choice) == ("faster", 1, pytest.approx(10_000))
    assert bypass.value_without_choice < 0 < faster.net_present_value < bypass.net_present_value

    opening, sign, place = sentences(study.verdict)
    lead = faster.value_without_choice - bypass.value_without_choice
    assert f"'faster', with a net present value of +10,000 EUR, which is {lead:,.0f} ahead of 'bypass'" in opening
    assert sign == "Its gain survives the value of choice and deterministic equilibrium."
    assert "disagree on which is best: 'bypass' comes first with the value of choice" in place
    assert place.endswith("the sampling error was not measured.")
    assert study.summary().startswith(study.verdict)
    checks = study.checks.set_index(["scheme", "check"])
    assert checks.value_without_choice.tolist() == pytest.approx([10_000, 0], abs=1)
    assert (checks.index.tolist(), checks["rank"].tolist()) == ([("faster", "bfw"), ("bypass", "bfw")], [1, 2])

    comparison = aeq_cmm.compare(folder, "study_base_am", "study_bypass_am")
    lost_hours = comparison.figures.difference.vehicle_hours
    first, _, choice = comparison.summary().splitlines()[1:4]
    assert float(first.removeprefix("  User benefit, hours: ")) == pytest.approx(-lost_hours, abs=0.01)
    assert comparison.figures.difference.benefit_without_choice_hours == pytest.approx(-lost_hours)
    assert comparison.zones.benefit_without_choice.sum() == pytest.approx(-60 * lost_hours)
    assert choice.startswith("  Value of choice")


def test_a_test_that_turns_the_sign_and_the_order_is_named(tmp_path):
    """The schemes gain 20,000 and 10,000, for costs of 12,000 and 4,000."""
    folder = corridor(tmp_path, 1000, capacity=1e6)
    text = """schemes:
      large: {title: Two lanes, cost: {2030: 12000}, changes: [{links: 2, set: {free_flow_time: 9.8}}]}
      small: {cost: {2030: 4000}, changes: [{links: 2, set: {free_flow_time: 9.9}}]}
    tests:
      dear: {appraisal: {cost_uplift: 100%}}
      late: {schemes: {Small: {cost: {2029: 4500}}}}
    """
    write_study(folder, APPRAISED + text)
    study = aeq_cmm.run_study(folder)
    assert study.checks[["scheme", "check", "rank"]].to_numpy().tolist() == [
        *(["large", "dear", 2], ["large", "late", 1]),
        *(["small", "dear", 1], ["small", "late", 2]),
    ]
    assert study.checks.value_without_choice.tolist() == pytest.approx([-4000, 8000, 2000, 5500], abs=0.1)
    opening, sign, place = sentences(study.verdict)
    assert "'Two lanes', with a net present value of +8,000 EUR, which is 2,000 ahead" in opening
    assert "disagree on whether it is a gain or a loss: it is a loss in the test 'dear' (-4,000)" in sign
    assert "'small' comes first in the test 'dear'" in place
    assert re.search(r"Test dear +-4,000 \(2nd\) +\+2,000 \(1st\)", study.summary())


def test_over_all_routes_a_model_checks_on_sampled_routes_and_a_saved_base_is_set_beside(five):
    aeq_cmm.run(five)
    schemes = (
        "schemes: {wider: [{links: 5, multiply: {capacity: 2}}], slower: [{links: 1, set: {free_flow_time: 8}}]}\n"
    )
    write_study(five, schemes + "method: sampled\n")
    alone = aeq_cmm.run_study(five)
    write_study(five, schemes + "algorithm: mnp-sue\nmethod: all\nprecision: 0.02\ncross_check: [cmm-sue, mnp-sue]\n")
    study = aeq_cmm.run_study(five)
    assert study.checks.check.tolist() == ["cmm-sue"] * 2
    checked = study.checks.set_index("scheme").period_without_choice
    assert checked.to_dict() == pytest.approx(
        alone.schemes.set_index("scheme").period_without_choice.to_dict(), rel=1e-4
    )
    assert "the sampling error" in sentences(study.verdict)[1]

    saved, own = (aeq_cmm.load_result(five, name) for name in ("base", "study_base"))
    assert own.settings["Classes"]["car"]["Routes"]["precision"] == 0.02
    distance = np.abs(own.links.flow - saved.links.flow).sum() / saved.links.flow.sum()
    assert f"Their flows are {distance:.1%} apart" in study.summary()
    assert 'validate <project folder> "study_base"' in study.assumptions[-1]
    aeq_cmm.run(five, algorithm="mnp-sue", method="all", overwrite=True)
    assert "apart," not in aeq_cmm.run_study(five).summary()


def test_a_lead_within_the_sampling_error_is_doubted(tmp_path):
    """Two equal roads share the trips, and each scheme speeds up one of them."""
    folder = corridor(tmp_path, 1000)
    text = """
        algorithm: mnp-sue
        method: all
        years: {2030: [{add_links: [{from_node: 3, to_node: 4, link_id: 9, distance: 7000}], like: 2}]}
        schemes:
          one: [{links: 2, set: {free_flow_time: 9}}]
          other: [{links: 9, set: {free_flow_time: 9}}]
        """
    write_study(folder, text)
    _, sign, place = sentences(aeq_cmm.run_study(folder).verdict)
    assert sign.startswith("Its gain survives the sampling error")
    assert re.search("its lead over '(one|other)' is within the sampling error", place)


def test_a_scheme_that_strands_trips_is_not_ranked_and_its_change_is_named(five):
    text = """
        schemes:
          cut:
            - {close: 1}
            - {links: 5, multiply: {capacity: 2}}
            - {close: 3}
          slower: [{links: 1, set: {free_flow_time: 8}}]
        """
    write_study(five, text)
    assert "study.yml, line 5 (cut): 100 trips of class 'car' cannot reach" in cli("study", five, status=2)
    ask(five, allow_unreachable=True)
    with pytest.warns(UserWarning, match="stay unassigned"):
        study = aeq_cmm.run_study(five)
    assert study.schemes.scheme.tolist() == ["slower", "cut"]
    assert study.schemes["rank"].isna().tolist() == [False, True]
    assert "'cut' strands trips, and so has no rank" in study.verdict
    assert any(note.endswith("The change to blame is at study.yml, line 5.") for note in study.notes["cut"])
    assert "Not ranked: cut" in study.summary()
