"""Checking a study without running it."""

from typing import Any

from fieldcast.api.cautions import noting_compilation, warn
from fieldcast.arguments import AnyPath, as_path
from fieldcast.checking import check_study
from fieldcast.export.records import describe_grid
from fieldcast.study import Study


def check(study: Study | AnyPath) -> dict[str, Any]:
    """Find every problem in a study, or else what a run would use, as `fieldcast check` does.

    Parameters
    ----------
    study
        A `Study`, or its file.

    Returns
    -------
    dict
        These parts of the summary.json that a run would write: `warnings`, `grid`, `signals`,
        and `settings`, `link_budgets` and `protection_ratios` with their sources.

    Raises
    ------
    InputError
        With every problem that was found, one to a line.
    """
    if not isinstance(study, Study):
        study = as_path("study", study, "a Study, or the path of a study file")
    with noting_compilation():
        job, cautions = check_study(study, lambda stage, fraction: None)
    warn(cautions)
    return {"warnings": cautions, "grid": describe_grid(job.grid), **job.describe()}
