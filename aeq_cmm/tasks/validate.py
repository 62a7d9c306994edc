"""Setting a result against what was observed, and writing how it fits."""

from pathlib import Path

import pandas as pd

from aeq_cmm.common.files import PathLike
from aeq_cmm.project.folders import ProjectLike
from aeq_cmm.reports.validation_files import publish_validation
from aeq_cmm.validation.validation import Validation, validate_result


def validate(
    project: ProjectLike,
    result_name: str,
    counts: pd.DataFrame | PathLike | None = None,
    *,
    period: str | None = None,
    journey_times: pd.DataFrame | PathLike | None = None,
    output: PathLike | None = None,
) -> Validation:
    """Set the result `[scenario:]name`, ours or stock, against counts of vehicles, journey times, or both.

    Args:
        project: A folder, or an open project.
        result_name: Its demand must be for the period that was counted.
        counts: Counts on links and turns: a DataFrame, a CSV or Excel file, or the name of a link field.
        period: 'hour' or 'day', which says whose criteria get pass marks. Without it none do.
        journey_times: Routes with observed times: a DataFrame, or a CSV or Excel file.
        output: A folder for the page, the map layers and the tables. Without it none are written.

    Returns:
        A `Validation`.

    Example:
        ```python
        print(aeq_cmm.validate("town", "base", "counts.csv", period="day", output="fit").summary())
        ```
    """
    validation = validate_result(project, result_name, counts, period, journey_times)
    if output is not None:
        validation.files = list(publish_validation(validation, Path(output)))
    return validation
