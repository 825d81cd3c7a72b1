"""The public function `load_result`, which does what `riaft report` does."""

import os

from riaft_dist.api.result import Result, result_of
from riaft_dist.api.scores import Scores, scores_of
from riaft_dist.base.keywords import checking_keywords
from riaft_dist.base.storage.places import place_of
from riaft_dist.results.loading import parse_findings, parse_scores, read_folder
from riaft_dist.results.summary import AnalysisSummary
from riaft_dist.results.tables import SCORE_TABLES


@checking_keywords
def load_result(path: str | os.PathLike[str]) -> Result | Scores:
    """Open a finished run of this release or an earlier one, without fitting anything.

    Parameters
    ----------
    path : str or path
        The run's folder or its URI, or a folder with the artifacts of its MLflow run.

    Returns
    -------
    Result or Scores
        `Scores` for a study, a check, a validation or an evaluation, and otherwise a `Result`.

    Raises
    ------
    InputError
        If the folder holds no finished run, lacks a file, or is from a newer release.
    """
    folder = place_of(path)
    summary, files = read_folder(folder)
    if summary.command in SCORE_TABLES:
        return scores_of(summary, parse_scores(folder, summary, files), folder, files)
    assert isinstance(summary, AnalysisSummary)
    return result_of(parse_findings(folder, summary, files))
