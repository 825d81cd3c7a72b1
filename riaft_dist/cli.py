"""The `riaft` command. Anything slow is imported only by the command that needs it."""

import argparse
import gc
import io
import signal
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, get_args

from riaft_dist import __version__
from riaft_dist.environment import lasting_folder
from riaft_dist.errors import InputError, RunError, WriteError, counted, flag, without_credentials
from riaft_dist.settings import DATA, EFFECTS, RUN, SELECTION, Settings, make_settings, option_notes
from riaft_dist.storage.places import place_of

_ANALYSES = {
    "analyze": "select variables, estimate effects, find subgroups, write a report",
    "select": "find the variables that predict survival",
    "effects": "estimate treatment effects and find subgroups",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 done, 2 wrong input or usage, 1 anything else."""
    options = vars(_parser().parse_args(arguments))
    command = options.pop("command")
    gc.set_threshold(100_000)  # importing makes many objects and little garbage
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # it may be unable to encode a label
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if command == "simulate":
            _simulate(**options)
        elif command == "predict":
            _predict(options)
        elif command == "log":
            from riaft_dist.results.late_logging import log_run

            print(f"Logged as MLflow run {log_run(**options)}.")
        elif command == "demo":
            _demo(options)
        else:
            data = options.pop("data")
            settings = make_settings(options)
            from riaft_dist.analysis import run

            print(run(command, data, settings, _results()))
    except InputError as error:
        print(f"riaft: {error}", file=sys.stderr)
        return 2
    except (RunError, WriteError) as error:
        print(f"riaft: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nriaft: interrupted. The same command continues the run.", file=sys.stderr)
        return 1
    gc.freeze()  # spares the exit a last walk through them all
    return 0


def _results() -> Path:
    return lasting_folder() / "riaft-results"


def _demo(options: dict[str, Any]) -> None:
    from riaft_dist.analysis import run
    from riaft_dist.studies import demo

    settings = make_settings(options | demo.ROLES, demo.DEFAULTS)
    result = run("analyze", demo.demo_cohort(), settings, _results(), "demo")
    print(f"{demo.TRUTH}\n\n{result}")


def _predict(options: dict[str, Any]) -> None:
    from riaft_dist.prediction.interface import predict

    table = predict(**options)
    out = without_credentials(options["out"])
    print(
        f"Wrote predictions for {counted(table.row.nunique(), 'patient')} to {out}, "
        f"with survival and RMST at {table.attrs['horizon']:g}."
    )


def _simulate(design: str, out: str, overwrite: bool, **choices: Any) -> None:
    from riaft_dist.studies.export import export_design

    print(export_design(design, place_of(out), overwrite, **choices))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="riaft",
        description="Variable selection and treatment effects for clustered survival data.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"riaft-dist {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(group: Any, name: str, text: str) -> Any:
        return group.add_parser(
            name, help=text, description=text[0].upper() + text[1:], allow_abbrev=False
        )

    _add_options(add(commands, "demo", "run the whole analysis on built-in simulated data"), [DATA])
    for name, text in _ANALYSES.items():
        command = add(commands, name, text)
        command.add_argument(
            "data", metavar="DATA", help="a CSV or Parquet file or URI, a patient a row"
        )
        _add_options(command, hidden=[EFFECTS] if name == "select" else [])

    predict = add(commands, "predict", "predict outcomes and effects for new patients")
    predict.add_argument("run", metavar="RUN_DIR", help="the results of analyze or effects")
    predict.add_argument("data", metavar="DATA", help="a CSV or Parquet file with the covariates")
    predict.add_argument("--out", required=True, metavar="FILE", help=".csv or .parquet")
    predict.add_argument("--horizon", type=float, metavar="T", help="default: the run's")
    predict.add_argument("--overwrite", action="store_true", help="replace a different file")

    log = add(commands, "log", "log a finished run to MLflow, after the store was down")
    log.add_argument("run", metavar="RUN_DIR", help="the run's results")
    log.add_argument(
        "--tracking-uri", metavar="URI", help="default: MLflow's variable, or the run's"
    )
    log.add_argument("--experiment", metavar="NAME", help="default: the run's")

    simulate = add(commands, "simulate", "write a data set from the paper's designs, or the demo's")
    designs = simulate.add_subparsers(dest="design", required=True, metavar="DESIGN")
    selection = add(designs, SELECTION, "8 useful and 20 noise predictors")
    selection.add_argument("--incomplete", action="store_true", help="gaps in 40%% of the rows")
    effects = add(designs, EFFECTS, "three confounded arms whose effects vary")
    effects.add_argument("--setting", choices=("a", "b", "c"), default="a", help="default: a")
    for design in (selection, effects):
        design.add_argument("--hazards", choices=("ph", "nph"), default="ph", help="default: ph")
        design.add_argument("--seed", type=int, default=1, metavar="N", help="default: 1")
    for design in (selection, effects, add(designs, "demo", "the patients of riaft demo")):
        design.add_argument("--out", required=True, metavar="FILE", help=".csv or .parquet")
        design.add_argument("--overwrite", action="store_true", help="replace a different file")
    return parser


def _add_options(
    parser: argparse.ArgumentParser, omitted: Collection[str] = (), hidden: Collection[str] = ()
) -> None:
    """A flag for each setting. Values stay text, and `Settings` checks them."""
    parser.add_argument("--config", metavar="FILE", help="options from a YAML file; flags win")
    groups: dict[str, Any] = {}
    fields = Settings.model_fields.items()
    for name, field in sorted(fields, key=lambda item: option_notes(item[1])["group"] == RUN):
        notes = option_notes(field)
        title = notes["group"]
        if title in omitted:
            continue
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        text = argparse.SUPPRESS if title in hidden else field.description
        if field.annotation is bool:
            kind: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        elif notes["metavar"] == "A,B":
            kind = {"metavar": "A,B", "action": _Joined}
        else:
            kind = {"metavar": notes["metavar"] or "{" + ",".join(_choices(field.annotation)) + "}"}
        groups[title].add_argument(flag(name), help=text, **kind)


class _Joined(argparse.Action):
    """A repeated list flag adds to the list."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, f"{getattr(namespace, self.dest) or ''},{values}")


def _choices(annotation: Any) -> list[str]:
    if isinstance(annotation, str):
        return [annotation]
    return [choice for part in get_args(annotation) for choice in _choices(part)]
