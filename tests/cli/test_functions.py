"""Each command has the options of its public function, and both do the same."""

import inspect

import click
import pytest

import aeq_cmm
from aeq_cmm.cli import main

from support import cli, sql

# A command's functions, if it is not one of the same name, and what they call the parameters that it names otherwise.
FUNCTIONS = {
    "import": (["import_network"], {}),
    "new": (["new_project"], {}),
    "scenarios": (["run_scenarios"], {"names": "scenarios"}),
    "study": (["run_study"], {"dry_run": None}),
    "validate": (["validate"], {"name": "result_name"}),
    "compare": (["compare", "write_map"], {"output": "folder"}),
    "report": (["load_result", "write_map"], {"output": "folder"}),
    "paper": (["reproduce_paper"], {}),
    "qgis-plugin": (["pack_qgis_plugin"], {}),
}


@pytest.mark.hostless
@pytest.mark.parametrize("name", sorted(set(main.commands) - {"add-change"}))
def test_a_command_has_its_functions_arguments_and_defaults(name):
    functions, renamed = FUNCTIONS.get(name, ([name.replace("-", "_")], {}))
    signatures = [inspect.signature(getattr(aeq_cmm, function)).parameters for function in functions]
    arguments = {key: value for each in signatures for key, value in each.items() if key != "subject"}
    renamed = {"scheduler": "cluster", "folder": "project" if "project" in arguments else "folder"} | renamed
    parameters = {renamed.get(each.name, each.name): each for each in main.commands[name].params}
    parameters.pop(None, None)
    assert set(parameters) == set(arguments)
    given = main.commands[name].make_context(name, [], resilient_parsing=True).params
    for key, option in parameters.items():
        if isinstance(option, click.Option) and arguments[key].default is not inspect.Parameter.empty:
            assert given[option.name] == arguments[key].default, key


def test_the_functions_write_the_commands_files_only_if_asked(five, tmp_path):
    (five / "counts.csv").write_text("link_id,count\n1,50\n")
    aeq_cmm.run(five)
    assert aeq_cmm.validate(five, "base", five / "counts.csv").files == []
    assert not (five / "reports").exists()

    aeq_cmm.run(five, overwrite=True, save_routes=True, output=tmp_path / "function")
    files = aeq_cmm.write_map(aeq_cmm.load_result(five, "base"), tmp_path / "map", select_links=[1])
    assert b"select_link" in files[0].read_bytes()
    files = aeq_cmm.validate(five, "base", five / "counts.csv", output=tmp_path / "function").files
    assert set(files) == set(tmp_path.glob("function/base_against_counts*"))
    cli("run", five, "--overwrite", "--save-routes", "--output", tmp_path / "command")
    cli("validate", five, "base", five / "counts.csv", "--output", tmp_path / "command")
    of_function, of_command = ({path.name for path in (tmp_path / way).iterdir()} for way in ("function", "command"))
    assert of_function == of_command >= {"base.html", "base.gpkg", "base_against_counts.html"}


def test_check_writes_its_findings_only_if_asked(sioux, tmp_path):
    sql(sioux, "UPDATE links SET modes = 'w' WHERE a_node = 1")
    assert aeq_cmm.check(sioux).files == []
    assert not (sioux / "reports").exists()
    files = aeq_cmm.check(sioux, output=tmp_path / "found").files
    assert sorted(files) == sorted((tmp_path / "found").iterdir())
    assert [path.name for path in files] == ["check_findings.gpkg", "check_findings.csv"]
