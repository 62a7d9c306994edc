"""Finding which link fields and modes a study's assignment files use."""

from aeq_cmm.common.errors import Faults
from aeq_cmm.config.assignment_file import Config
from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.host.parameters import project_functions
from aeq_cmm.project.network import StoredNetwork
from aeq_cmm.runs.inputs import mode_letter
from aeq_cmm.study.changes.network import Model, stem_of


def model_of(base: StoredNetwork, clones: dict[str, StoredNetwork], study: StudyFile, configs: list[Config]) -> Model:
    """Gather the fields and modes that the assignment files of all periods use."""
    additive: list[object] = []
    others: list[object] = []
    preloads: list[object] = []
    function_fields: list[object] = []
    modes = ""
    for config in configs:
        block = config.assignment
        additive += [block.time_field, block.length, config.perception.variance_field]
        others += [block.capacity_field, block.alpha, block.beta, block.tau]
        if block.vdf not in FUNCTIONS:
            function_fields.append(block.vdf)
            others += project_functions(base.home).parameter_names
        preloads.append(block.preload_field)
        for name, user_class in config.traffic_classes.items():
            additive += [*(user_class.fixed_cost or ()), *user_class.skims, user_class.perception.variance_field]
            modes += mode_letter(name, user_class.network_mode, base.tables.modes, Faults()) or ""

    def fields(names: list[object]) -> set[str]:
        return {stem_of(name.lower()) for name in names if isinstance(name, str)}

    read = fields(additive + others + preloads + function_fields)
    return Model(
        base,
        clones,
        study.path.parent,
        study.ids,
        read,
        fields(additive),
        fields(preloads),
        fields(function_fields),
        "".join(dict.fromkeys(modes)),
    )
