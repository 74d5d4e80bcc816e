"""Declare each command and its flags.

Typer makes a flag of each parameter, and shows a command's docstring as its help. Each command imports its code only
when it runs, which keeps --help quick.
"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Exit, Option

import feederproof
from feederproof.harness.cli.reader_flags import (
    Column,
    Crs,
    DateOrder,
    Decimal,
    Delimiter,
    Duplicates,
    Encoding,
    LayoutFile,
    Means,
    Meters,
    Missing,
    PhaseCodes,
    RecordColumn,
    Records,
    RecordSheet,
    Sheet,
    Timezone,
    reader_options,
)

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False, no_args_is_help=True)
data_app = typer.Typer(help="Public feeders and load data.", no_args_is_help=True, rich_markup_mode=None)
cache_app = typer.Typer(help="Stored power flows.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(data_app, name="data")
app.add_typer(cache_app, name="cache")

Targets = Annotated[list[str] | None, Argument(metavar="[SCENARIO|FOLDER|SUITE]...", show_default=False)]
OneScenario = Annotated[str, Argument(metavar="SCENARIO", help="A file, or a shipped one such as quick/ieee37.")]
Jobs = Annotated[int | None, Option(min=1, max=1024, metavar="N", help="Worker processes. Default: one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document; all else goes to standard error.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key, or pick a sweep point.")
]
Tolerance = Annotated[float, Option(min=0, metavar="POINTS", help="Ignore changes in a metric up to this size.")]


def _print_version(is_requested: bool) -> None:
    if is_requested:
        typer.echo(f"feederproof {feederproof.__version__}")
        raise Exit


@app.callback()
def _global_flags(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Prove or disprove that an algorithm recovers a feeder's wiring and phases from meter voltages.

    Exit 0: all held. 1: a check failed or regressed. 2: bad input, or a case could not run.
    """


@app.command()
def run(
    targets: Targets = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write results.json and the reports here.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    estimator: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Also run this estimator: a built-in one, or module:object. May be repeated."),
    ] = None,
    command: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help='Also run this program, such as "Rscript mine.R {meters}". May be repeated.'),
    ] = None,
    check: Annotated[str | None, Option(metavar="NAME", help="Run only the check with this name or estimator.")] = None,
    in_process: Annotated[bool, Option("--in-process", help="Use no workers, so that a debugger works.")] = False,
    as_json: Json = False,
) -> None:
    """Run scenarios and score them. Default: the quick suite. `standard-v1` ranks estimators on a leaderboard."""
    from feederproof.harness.cli.run import run_scenarios
    from feederproof.harness.execution.plan import added_checks

    exit_code = run_scenarios(
        targets or ["quick"],
        settings=settings or [],
        extra_checks=added_checks(estimator or [], command or []),
        only_check=check,
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        in_process=in_process,
        as_json=as_json,
    )
    raise Exit(exit_code)


@app.command()
def estimate(
    meters: Meters,
    root: Annotated[str | None, Option(metavar="BUS", help="The metered bus nearest the source.")] = None,
    estimator: Annotated[str, Option(metavar="NAME", help="See `feederproof list`, or module:object.")] = "robust",
    out: Annotated[Path | None, Option(metavar="DIR", help="Write CSV, GraphML and an HTML report here.")] = None,
    model: Annotated[
        str | None, Option("--model", "--edges", metavar="FILE", help="Records to check: a DSS master or an edge list.")
    ] = None,
    prior: Annotated[Path | None, Option(metavar="FILE", help="TOML with known_edges, forbidden_edges, heads.")] = None,
    primary_metered: Annotated[
        bool | None,
        Option("--trunk-metered/--customers-only", help="Whether the trunk has meters. If not given, it is guessed."),
    ] = None,
    records: Records = None,
    column: Column = None,
    means: Means = None,
    layout: LayoutFile = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    duplicates: Duplicates = None,
    decimal: Decimal = None,
    delimiter: Delimiter = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    record_column: RecordColumn = None,
    record_sheet: RecordSheet = None,
    phase_codes: PhaseCodes = None,
    crs: Crs = None,
    as_json: Json = False,
) -> None:
    """Estimate wiring and phases from meter readings."""
    options = reader_options(locals())  # It picks the flags of reader_flags.py from the arguments.
    from feederproof.harness.cli.estimate import EstimateInputs, run_estimator

    inputs = EstimateInputs(
        meters=meters,
        reader_options=options,
        root=root,
        prior=prior,
        primary_metered=primary_metered,
        records=records,
        model=model,
    )
    run_estimator(estimator, inputs, out, as_json)


@app.command()
def audit(
    meters: Meters,
    records: Records = None,
    model: Annotated[str | None, Option(metavar="MASTER", help="The DSS model on record.")] = None,
    head: Annotated[
        Path | None, Option(metavar="EXPORT", help="The feeder head's readings by phase, as from SCADA.")
    ] = None,
    head_layout: Annotated[Path | None, Option(metavar="TOML", help="A layout file for --head.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the work list, the edits and a page here.")] = None,
    self_test: Annotated[
        bool, Option("--self-test", help="Plant errors in copies of the records, and count those found.")
    ] = False,
    previous: Annotated[
        Path | None, Option(metavar="AUDIT.json", help="Mark findings as new, repeated or cleared.")
    ] = None,
    verified: Annotated[
        Path | None, Option(metavar="TABLE", help="What crews saw, such as a filled-in visits.csv.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    column: Column = None,
    means: Means = None,
    layout: LayoutFile = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    duplicates: Duplicates = None,
    decimal: Decimal = None,
    delimiter: Delimiter = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    record_column: RecordColumn = None,
    record_sheet: RecordSheet = None,
    phase_codes: PhaseCodes = None,
    crs: Crs = None,
    as_json: Json = False,
) -> None:
    """Find the records that customers' meter readings contradict. Exit 0 whatever is found."""
    options = reader_options(locals())  # It picks the flags of reader_flags.py from the arguments.
    from feederproof.harness.cli.audit import audit_files

    audit_files(
        meters,
        out,
        as_json,
        records=records,
        model=model,
        head=head,
        head_layout=head_layout,
        self_test=self_test,
        previous=previous,
        verified=verified,
        jobs=jobs,
        scheduler=scheduler,
        **options,
    )


@app.command()
def simulate(
    scenario: OneScenario,
    out: Annotated[Path, Option(metavar="DIR", help="Where meters.csv, any records and truth.json go.")],
    settings: Settings = None,
    parquet: Annotated[bool, Option("--parquet", help="Write meters.parquet instead.")] = False,
    real_names: Annotated[bool, Option("--real-names", help="Keep the model's bus names.")] = False,
) -> None:
    """Write a scenario's meter file and its truth."""
    from feederproof.harness.cli.simulate import write_simulation

    write_simulation(scenario, settings or [], out, parquet, real_names)


@app.command()
def dataset(
    count: Annotated[int, Option(metavar="N", help="How many. A larger number extends the set in DIR.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where the Parquet tables go.")],
    kind: Annotated[
        str, Option(metavar="utility|feeder", help="Noisy meters at the customers, or a clean meter at every bus.")
    ] = "utility",
    seed: Annotated[int, Option(metavar="N", help="Each seed has its own series of examples.")] = 0,
    jobs: Jobs = None,
) -> None:
    """Export random feeders with their truth, to train an estimator."""
    from feederproof.harness.cli.dataset import export_dataset

    export_dataset(count, out, kind, seed, jobs)


@app.command()
def init(
    model: Annotated[str, Argument(metavar="MODEL", help="A DSS master file, or a named feeder.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: the model's name, in this folder.")] = None,
    audit: Annotated[bool, Option("--audit", help="Ask how many days and which meters the audit needs.")] = False,
) -> None:
    """Show what the harness sees in a model, and write a starter scenario."""
    from feederproof.harness.cli.console import print_stdout
    from feederproof.harness.workflows.starter import write_starter

    print_stdout(*write_starter(model, out, audit))


@app.command()
def compare(
    old: Annotated[Path, Argument(metavar="OLD.json")],
    new: Annotated[Path, Argument(metavar="NEW.json")],
    tolerance: Tolerance = 0.0,
    as_json: Json = False,
) -> None:
    """Compare two results files. Exit 1 on a regression."""
    from feederproof.harness.cli.results import compare_files

    exit_code = compare_files(old, new, tolerance, as_json)
    raise Exit(exit_code)


@app.command()
def nightly(
    targets: Targets = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where the reports go.")] = Path("reports/nightly"),
    baseline: Annotated[Path, Option(metavar="FILE", help="What to compare with.")] = Path("reports/baseline.json"),
    history: Annotated[Path | None, Option(metavar="DIR", help="A file per night. Default: OUT/history.")] = None,
    accept: Annotated[bool, Option("--accept", help="Make this run the baseline.")] = False,
    examples: Annotated[int, Option(min=0, metavar="N", help="Feeders for the `properties` suite to draw.")] = 2000,
    utilities: Annotated[
        int | None,
        Option(
            min=0,
            metavar="N",
            help="For the suites `utilities` and `primary-metered`. Default: 300 and 150, or --examples if fewer.",
        ),
    ] = None,
    estimator: Annotated[
        str | None,
        Option(
            metavar="NAME", help="Test this on those two suites, in place of audit or robust. May be module:object."
        ),
    ] = None,
    seed: Annotated[int | None, Option(min=0, metavar="N", help="Of those draws. Default: today's date.")] = None,
    tolerance: Tolerance = 0.0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run every suite and compare with the baseline. Exit 1 on a regression."""
    from feederproof.harness.cli.run import run_nightly
    from feederproof.harness.workflows.nightly import NightlyArguments

    night = NightlyArguments(
        targets=targets or [],
        out=out,
        baseline=baseline,
        history=history or out / "history",
        accept=accept,
        examples=examples,
        utilities=utilities,
        estimator=estimator,
        seed=seed,
        tolerance=tolerance,
    )
    exit_code = run_nightly(night, jobs, scheduler, as_json)
    raise Exit(exit_code)


@app.command()
def diagnose(
    scenario: OneScenario,
    out: Annotated[Path, Option(metavar="DIR", help="Where diagnostics.html and diagnostics.json go.")],
    settings: Settings = None,
) -> None:
    """Draw the paper's diagnostics for a scenario."""
    from feederproof.harness.cli.simulate import diagnose_scenario

    diagnose_scenario(scenario, settings or [], out)


@app.command()
def tables(
    results: Annotated[Path, Argument(metavar="RESULTS.json")],
    out: Annotated[Path, Option(metavar="FILE", help="The Markdown page to write.")],
    only: Annotated[
        list[str] | None, Option(metavar="SCENARIO", help="Give only this a table. May be repeated.")
    ] = None,
) -> None:
    """Set results beside their reference figures, as in docs/results.md."""
    from feederproof.harness.cli.results import tabulate_results

    tabulate_results(results, out, only or ())


@app.command()
def benchmark(
    parts: Annotated[
        list[str] | None,
        Argument(metavar="[PART]...", help="large, solver, small, noisy, audit, territory, scale, read or start."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure speed and memory beside their baselines."""
    from feederproof.harness.benchmark.table import run_benchmark
    from feederproof.harness.cli.console import print_stderr, print_stdout

    print_stdout(run_benchmark(parts or [], as_json, show_progress=print_stderr))


@app.command("list")
def list_all(as_json: Json = False) -> None:
    """List the scenarios, feeders, estimators and data sets."""
    from feederproof.harness.cli.inventory import print_inventory

    print_inventory(as_json)


@data_app.command()
def fetch(
    names: Annotated[list[str], Argument(metavar="NAME...", help="A data set of `feederproof list`, or all.")],
    mirror: Annotated[str | None, Option(metavar="URL", help="Serves OWNER/REPOSITORY/COMMIT/PATH.")] = None,
) -> None:
    """Download data sets at their pinned commits and verify them."""
    from feederproof.harness.cli.inventory import fetch_datasets

    fetch_datasets(names, mirror)


@cache_app.command()
def info() -> None:
    """Show where the cache is and how large."""
    from feederproof.harness.cli.inventory import print_cache_size

    print_cache_size()


@cache_app.command()
def clear() -> None:
    """Delete the stored power flows, and what interrupted runs left."""
    from feederproof.harness.cli.inventory import clear_cache

    clear_cache()
