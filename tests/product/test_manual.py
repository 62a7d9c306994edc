"""The manual's examples run, and its links, commands and tables of keys hold."""

import re

import pytest

from aeq_cmm.cli import main
from aeq_cmm.config import assignment_file as config
from aeq_cmm.config import change_keys as changes
from aeq_cmm.config import study_file as study
from aeq_cmm.config.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.importers.roads import mapping

from building import BESIDE_2
from examples import blocks
from support import ROOT, cli, saved

PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md"))]
NEW, RUN = ("new", "town"), ("run", "town")
# Each page whose examples run, and the commands of earlier pages that it takes for granted.
EXAMPLES = {
    "README.md": [],
    "docs/closure.md": [],
    "docs/development.md": [],
    "docs/base-model.md": [],
    "docs/appraisal.md": [],
    "docs/install.md": [],
    "docs/import.md": [],
    "docs/check.md": [NEW],
    "docs/assign.md": [NEW],
    "docs/validate.md": [NEW, RUN],
    "docs/calibrate.md": [NEW, RUN],
    "docs/study.md": [NEW],
    "docs/map.md": [NEW, RUN],
    "docs/delay.md": [NEW],
    "docs/compare.md": [NEW, RUN],
    "docs/python.md": [],
}


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def save_files_of(page, folder):
    for block in blocks(page):
        if block.file:
            block.save(folder)


def without_gaps(text):
    """The last gaps, and the iterations that reach them, vary between processors."""
    return re.sub(r"\d+ iterations|\d\.\de[-+]\d+", "", text)


@pytest.mark.long
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=pytest.mark.hostless) for page in EXAMPLES] + ["docs/aequilibrae.md"] * (not BESIDE_2),
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in EXAMPLES.get(page, []):
        cli(*command)
    if page == "docs/calibrate.md":
        save_files_of("docs/base-model.md", tmp_path)
    names, output = {"__name__": "__main__"}, ""
    for block in blocks(page):
        if block.file:
            block.save(tmp_path)
        elif block.language == "python":
            exec(block.code, names)
        elif block.language == "text":
            assert without_gaps(block.code).strip() in without_gaps(output)
        elif block.language == "sh":
            output = "".join(cli(*command) for command in block.commands())
    assert any(tmp_path.iterdir())
    for report in re.findall(r"`((?:town|city|demo)/reports/[\w.]+)`", text_of(page)):
        assert (tmp_path / report).exists()


def test_the_example_assignment_files_do_what_they_say(tmp_path):
    town = tmp_path / "town"
    cli("new", town)
    save_files_of("docs/assign.md", tmp_path)
    save_files_of("docs/reference/assignment-file.md", tmp_path)
    cli("run", town, town / "two_classes.yml")
    table = saved(town, "two_classes")
    assert table.truck_ab[29] == 0 < table.car_ab[29]
    cli("run", town)
    assert saved(town, "base_select_link").filter(like="bridge").loc[9].max() > 0


@pytest.mark.parametrize("page", PAGES)
def test_the_commands_and_options_that_a_page_names_exist(page):
    for name, arguments in re.findall(r"(?:^|`)aeq-cmm ([a-z][\w-]*)([^`\n]*)", text_of(page), re.MULTILINE):
        options = {option for parameter in main.commands[name].params for option in parameter.opts}
        assert set(re.findall(r"--[\w-]+", arguments)) <= options | {"--help"}


def test_every_key_of_an_assignment_file_is_documented():
    kinds = config.Config, config.ClassConfig, config.AssignmentConfig, config.SelectLinksConfig
    keys = [key for kind in (*kinds, RouteSettings, PerceptionSettings) for key in kind.model_fields]
    assert not [key for key in keys if f"`{key}`" not in text_of("docs/reference/assignment-file.md")]


def test_every_key_of_a_study_is_documented():
    pages = {
        "docs/reference/study-file.md": [study.Options, study.Period, study.Appraisal, study._SchemeBlock],
        "docs/reference/changes.md": [changes.Development, *changes.KINDS.values()],
    }
    for page, kinds in pages.items():
        keys = {key for kind in kinds for key in kind.model_fields}
        assert not [key for key in keys if not re.search(rf"[`{{ ]{key}[`:]", text_of(page))]


def test_every_key_of_a_mapping_is_documented():
    keys = [*mapping.ImportMapping.model_fields, *mapping.RoadType.model_fields, *mapping.LINK_KEYS, *mapping.NODE_KEYS]
    assert not [key for key in keys if f"`{key}`" not in text_of("docs/reference/importers.md")]


def test_the_readme_lists_every_page():
    assert not [page for page in PAGES[1:] if f"]({page})" not in text_of("README.md")]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"\]\(.*?\)|[^\w -]", "", heading).replace(" ", "-") for heading in headings]
