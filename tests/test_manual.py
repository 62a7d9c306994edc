"""The manual's examples run, and its links and tables of keys hold."""

import re
import shlex

import pytest

from aeq_cmm.data.assignment_file import config
from aeq_cmm.data.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.data.importers.roads import mapping
from aeq_cmm.data.study_file import changes
from aeq_cmm.data.study_file import config as study

from building import BESIDE_2
from support import ROOT, cli, saved

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
EXAMPLES = ["README.md", "guide.md", "study.md", "python.md", "map.md"]


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", EXAMPLES if BESIDE_2 else ["aequilibrae.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    """A `text` block is what the commands above it print, and one that names a file is saved there."""
    monkeypatch.chdir(tmp_path)
    names, output = {"__name__": "__main__"}, ""
    for language, file, code in blocks(page):
        if file:
            (tmp_path / file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "text":
            assert code in output
        elif language == "sh":
            commands = [shlex.split(line, comments=True) for line in code.splitlines()]
            output = "".join(cli(*words[1:]) for words in commands if words[:1] == ["aeq-cmm"])
    assert any(tmp_path.iterdir())


def test_the_example_file_runs(sioux):
    (sioux / "aeq_cmm.yml").write_text(blocks("assign.md")[0][2], encoding="utf-8")
    cli("run", sioux)
    table = saved(sioux, "two_classes")
    assert table.truck_ab[29] == 0 < table.car_ab[29]


def test_every_key_is_documented():
    kinds = config.Config, config.ClassConfig, config.AssignmentConfig, config.SelectLinksConfig
    keys = [key for kind in (*kinds, RouteSettings, PerceptionSettings) for key in kind.model_fields]
    assert not [key for key in keys if f"`{key}`" not in text_of("assign.md")]


def test_every_key_of_a_study_is_documented():
    kinds = study.Options, study.Period, study.Appraisal, changes.Development, *changes.KINDS.values()
    keys = {key for kind in kinds for key in kind.model_fields}
    assert not [key for key in keys if not re.search(rf"[`{{ ]{key}[`:]", text_of("study.md"))]


def test_every_key_of_a_mapping_is_documented():
    keys = [*mapping.ImportMapping.model_fields, *mapping.RoadType.model_fields, *mapping.LINK_KEYS, *mapping.NODE_KEYS]
    assert not [key for key in keys if f"`{key}`" not in text_of("import.md")]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = PAGES[page].parent / (target or page)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"\]\(.*?\)|[^\w -]", "", heading).replace(" ", "-") for heading in headings]
