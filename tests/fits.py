"""An analysis without a whole run, for the tests that are about its numbers."""

from riaft_dist.api.result import result_of
from riaft_dist.api.running import prepare
from riaft_dist.base.configuration import make_settings
from riaft_dist.base.progress import Progress
from riaft_dist.base.timing import Timings
from riaft_dist.executors.context import in_this_process
from riaft_dist.pipeline.assembly import assemble, describe_data
from riaft_dist.pipeline.stages import run_plan
from tests.cohorts import ROLES


def fit(data, command="effects", **options):
    """The command's `Result`, made on this core, with no MLflow, Ray, report or file.

    The roles are those of `trial`, unless the options say otherwise.
    """
    settings = make_settings(ROLES | options)
    plan, cohort, summary, name, identifiers = prepare(command, data, settings)
    details = describe_data(cohort, plan.settings, name)
    context = in_this_process()._replace(progress=Progress(settings.quiet))
    fitted = run_plan(context, plan, cohort, summary, Timings())
    return result_of(assemble(fitted, summary, details, identifiers))
