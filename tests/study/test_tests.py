"""A study's tests, and cases that are solved once whoever asks for them."""

import pandas as pd
import pytest

import aeq_cmm
from aeq_cmm.config.study_file import read_study

from support import ask, cli, corridor, editing, solved_cases, sql, tables, write_study

STUDY = """
    periods: {am: {hours_a_year: 500}}
    years: {2026: [], 2041: [{multiply_trips: 1.2}]}
    schemes:
      wider: {cost: {2027: 100}, changes: [{links: 5, multiply: {capacity: 2}}]}
      closed: [{close: 5}]
    appraisal: {opening_year: 2028, years: 20, discount_rate: 3%, value_of_time: 10}
    """
TESTS = """tests:
      low: {years: {2041: [{multiply_trips: 1.1}]}}
      none: {years: {2041: []}}
      dear: {appraisal: {cost_uplift: 50%}}
      widest: {schemes: {wider: [{links: 5, multiply: {capacity: 3}}]}}
    """


def run(folder, name="study.yml", **options):
    with solved_cases() as cases:
        return aeq_cmm.run_study(folder, name, **options), cases


@pytest.mark.hostless
def test_a_test_equals_the_study_so_edited_and_solves_only_its_own_cases(five):
    write_study(five, STUDY + TESTS)
    study, solved = run(five, overwrite=True)
    assert [case for case in solved if "test" in case] == [
        *(f"{scheme}, am 2041, in the test 'low'" for scheme in ("base", "wider", "closed")),
        *(f"wider, am {year}, in the test 'widest'" for year in (2026, 2041)),
    ]
    assert (len(solved), run(five)[1]) == (11, [])
    assert "study_low_wider_am_2041" in tables(five)

    edits = {"low": ("1.2", "1.1"), "none": ("1.2", "1"), "dear": ("100}", "150}"), "widest": ("ty: 2", "ty: 3")}
    for name, edit in edits.items():
        (five / "other.yml").write_text(STUDY.replace("\n    ", "\n").replace(*edit))
        other, solved = run(five, "other.yml")
        checks = study.checks[study.checks.check == name].sort_values("rank", ignore_index=True)
        pd.testing.assert_frame_equal(checks[other.schemes.columns], other.schemes)
        assert solved == []


def test_a_copied_case_is_whole_and_outlives_its_twin(five):
    ask(five, save_turns=True, save_sensitivities=True)
    with editing(five) as (config, _):
        config["select_links"] = {"selection": {"cross": [[5, 1]]}}
    text = "schemes: {wider: [{links: 5, multiply: {capacity: 2}}], closed: [{close: 1}]}\nrepeats: 2\n"
    write_study(five, text + "cross_check: [psl-sue, bfw]\n")
    run(five)
    (five / "other.yml").write_text(text + "cross_check: [psl-sue]\n")
    assert run(five, "other.yml")[1] == []
    first = aeq_cmm.compare(five, "study_base", "study_closed")
    outputs = [first.b.routes(), first.b.turn_flows(), first.b.sensitivities(), first.b.select_links()["car_cross_car"]]
    write_study(five, text.replace("close: 1", "close: 3"))
    assert run(five)[1] == ["closed"]

    copy = aeq_cmm.compare(five, "other_base", "other_closed")
    assert (copy.benefit, copy.benefit_error) == (first.benefit, first.benefit_error)
    assert (copy.b.settings["Case"]["Study"], list(copy.cross_checks.index)) == ("other.yml", ["psl-sue"])
    copied = [copy.b.routes(), copy.b.turn_flows(), copy.b.sensitivities(), copy.b.select_links()["car_cross_car"]]
    for table, expected in zip([copy.links, *copied], [first.links, *outputs], strict=True):
        pd.testing.assert_frame_equal(table, expected)


@pytest.mark.hostless
def test_twins_within_a_study_are_solved_once_and_swapped_schemes_keep_their_own_figures(five):
    wider, closed = "[{links: 5, multiply: {capacity: 2}}]", "[{close: 5}]"
    write_study(five, f"periods: {{am: , pm: }}\nschemes: {{a: {wider}, b: {closed}, c: {wider}}}\n")
    before, solved = run(five)
    assert solved == ["base, am", "a, am", "b, am"]
    write_study(five, f"periods: {{am: , pm: }}\nschemes: {{a: {closed}, b: {wider}, c: {wider}}}\n")
    after, solved = run(five)
    assert (after.cases.benefit.tolist(), solved) == (before.cases.benefit[[2, 3, 0, 1, 4, 5]].tolist(), [])


@pytest.mark.hostless
def test_a_case_is_known_by_the_names_of_its_inputs_and_not_by_their_files(five):
    def solved_after(**keys):
        with editing(five) as (_, car):
            car.update(keys)
        return len(run(five)[1])

    write_study(five, "schemes: {closed: [{close: 5}]}\n")
    for name in ("one", "two"):
        (five / f"{name}.csv").write_text("origin,destination,trips\n1,2,100\n")
    assert solved_after(matrix_name=None, matrix_core=None, matrix_path="one.csv", skims=["b"]) == 2
    assert solved_after(matrix_path="two.csv") == 0
    assert solved_after(skims=["power"]) == 2


@pytest.mark.hostless
@pytest.mark.parametrize(
    ("test", "message"),
    [
        ("x: {yeers: {2041: []}}", "line 8: 'yeers' is not a valid key. Did you mean 'years'?"),
        ("x: {appraisal: {cost_uplift: much}}", "line 8: 'cost_uplift' (much) must be a valid number"),
        ("x: {schemes: {widr: []}}", "line 8: a test has the study's schemes, and 'widr' is none. Did you mean"),
        ("x: {years: {2041: [{close: 9}]}}", "line 8: the network has no link 9"),
        ("x: {cross_check: [bfw]}", "line 8: 'cross_check' is for the whole study"),
        ("x: {appraisal: }", "line 8: the figures of 'x' could not stand beside the study's"),
        ("x: {appraisal: {currency: EUR}}", "line 8: a test stands in one table with the study"),
        ("x: 3", "line 8: a test must be a block of keys"),
    ],
)
def test_a_faulty_test_is_refused_with_its_line(five, test, message):
    write_study(five, f"{STUDY}tests:\n      {test}\n")
    assert message in cli("study", five, "--dry-run", status=2)


@pytest.mark.hostless
def test_each_scheme_is_expanded_once_however_many_include_it(tmp_path):
    phases = (
        f"  p{phase}: [{{close: {phase + 1}}}" + "".join(f", {{include: p{each}}}" for each in range(phase)) + "]\n"
        for phase in range(60)
    )
    (tmp_path / "study.yml").write_text("schemes:\n" + "".join(phases))
    changes = read_study(tmp_path / "study.yml").schemes["p59"].changes
    assert sorted(stated.change.links[0][0] for stated in changes) == list(range(1, 61))


@pytest.mark.hostless
def test_a_test_removes_a_year_that_has_no_value(tmp_path):
    write_study(tmp_path, STUDY + "tests: {gone: {years: {2041: }}, plain: {years: {2041: []}}}")
    tests = read_study(tmp_path / "study.yml").tests
    assert (list(tests["gone"].years), list(tests["plain"].years)) == ([2026], [2026, 2041])


@pytest.mark.hostless
def test_what_another_file_or_an_earlier_run_left_is_not_taken_for_this_studys(tmp_path):
    project = corridor(tmp_path, 1000)
    sql(project, "UPDATE links SET toll = 1")
    with editing(project) as (_, car):
        car.update(fixed_cost="toll", vot=0.1)
    write_study(project, "save_skims: true\nschemes: {b_w: [{multiply_trips: 1.1}]}", "q.yml")
    assert "no benefit counts their journeys" in aeq_cmm.run_study(project, "q.yml").notes["b_w"][0]

    write_study(project, "schemes: {w: [{links: 2, multiply: {capacity: 2}}]}", "q_b.yml")
    assert "a result 'q_b_w' that q.yml made" in cli("study", project, project / "q_b.yml", status=2)
    write_study(project, "schemes: {b_w: [{multiply_trips: 1.1}]}", "q.yml")
    assert "left q_b_w.csv" in cli("study", project, project / "q.yml")
