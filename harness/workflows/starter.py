"""Write a first scenario for a user's model, and sum up what the harness sees in that model."""

import os
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import tomli_w

from feederproof.errors import FeederproofError, short_list
from feederproof.feeders_dss import CATALOGUE
from feederproof.harness.files.atomic import write_text
from feederproof.harness.files.out_folder import output_folder
from feederproof.harness.scenario.schema import Switches
from feederproof.harness.simulation.feeder.circuit import Circuit
from feederproof.harness.simulation.feeder.model import find_model
from feederproof.harness.simulation.feeder.no_load import check_at_no_load
from feederproof.harness.simulation.feeder.paths import find_file
from feederproof.harness.simulation.feeder.truth import ground_truth
from feederproof.harness.simulation.injections.plan import KW_PER_HOME, with_extra_load
from feederproof.harness.workflows.audit_starter import audit_starter

_STARTER = """\
format = 1
{feeder}
seed = 1
repeats = 1                 # seeds to run; a limit should hold on several
controls = "frozen"         # taps and capacitors held at mean load; or "live"

[time]
days = 60
step = "1h"

[loads]
mean_percent = 30           # mean demand, as a share of each load's kW in the model
{extra_load}
[pv]
penetration_percent = 20    # share of homes with a 5 kW roof

[meters]
buses = "default"           # or "all", or "customers"
mislabelled_percent = 20    # share of buses with wrong phase labels
noise_percent = 0           # standard deviation of each reading's error
power = true                # whether meters also give kW and kvar

[[check]]
estimator = "robust"
min_phase_percent = 99
# max_error_percent = 5     # (false + missing edges) / true edges; set it once you have seen a run

[[check]]
estimator = "chow-liu"      # with no limit, a check only measures

# To see how good the meters must be, add:
# [sweep]
# meters.noise_percent = [0, 0.01, 0.05, 0.1]
"""
_EXTRA_LOAD = f"extra_kw = {KW_PER_HOME:<16g} # on every phase of every bus, since the model has no load of its own\n"
_MAX_PHASE_SETS_SHOWN = 12
_DEVICE_TITLES = {"load": "Loads:", "pv": "PV:", "generator": "Generators:"}


def write_starter(model: str, out: Path | None, for_audit: bool = False) -> list[str]:
    """Write a first scenario for a model, and return the lines to print.

    Args:
        model: A DSS master file, or the name of a public feeder such as "ieee123".
        out: The scenario file, or a folder for it. The default is the working folder.
        for_audit: Whether the scenario has meters at the customers and runs the audit.
    """
    dss_model = find_model(model, Path())
    circuit, warnings = check_at_no_load(dss_model, Switches())
    has_load = any(connection.kind == "load" for connection in circuit.connections)
    try:
        lines = _model_summary(model, circuit if has_load else with_extra_load(circuit, KW_PER_HOME))
    except FeederproofError as error:
        raise FeederproofError(" ".join([str(error), *warnings])) from None
    if not has_load:
        lines.append("  Note:     The source reaches no load, so the scenario sets loads.extra_kw.")
    lines += [f"  Warning:  {warning}" for warning in warnings]

    file = starter_file(model, out, for_audit)
    feeder_line = tomli_w.dumps({"feeder": feeder_value(model, file.parent)}).strip()
    if for_audit:
        if not has_load:
            raise FeederproofError("--audit: the source reaches no load of over 0 kW. Add loads for the customers.")
        text = audit_starter(circuit, feeder_line)
    else:
        text = _STARTER.format(feeder=feeder_line, extra_load="" if has_load else _EXTRA_LOAD)
        lines += ["", "This starter has meters on the primary. For an audit by customers' meters, add --audit."]
    with output_folder(file.parent, [file.name], dss_model.source_files) as staging:
        write_text(staging / file.name, text)
    return [*lines, "", f'Wrote {file}. Next: feederproof run "{file}" --out report']


def starter_file(model: str, out: Path | None, for_audit: bool) -> Path:
    """The path of the scenario. It is named after the model, unless `out` names a .toml file."""
    if out is not None and out.suffix.lower() == ".toml":
        return out
    model_stem = Path(model.replace("\\", "/")).stem
    stem = re.sub(r"[^\w-]+", "-", model_stem).lower()
    name = f"{stem}-audit.toml" if for_audit else f"{stem}.toml"
    return Path(name) if out is None else out / name


def feeder_value(model: str, folder: Path) -> str:
    """What a scenario in `folder` calls the model: its name in the catalogue, or else its path from there."""
    if model.lower() in CATALOGUE:
        return model
    master = find_file(Path(), model)
    if master is None:
        return model
    path = master.resolve()
    with suppress(ValueError):  # On Windows, no relative path leads to another drive.
        path = Path(os.path.relpath(path, folder.resolve()))
    return path.as_posix()


def _model_summary(model: str, circuit: Circuit) -> list[str]:
    truth = ground_truth(circuit, "default")
    buses_by_phases = Counter[str]()
    for bus in truth.metered:
        labels = " ".join(channel.label for channel in circuit.buses[bus].channels)
        buses_by_phases[labels] += 1
    phase_counts = [f"{count:,} on {labels}" for labels, count in buses_by_phases.most_common()]
    merges = [f"{bus} into {truth.site_of[bus]}" for bus in truth.merged]
    return [
        f"{model}",
        f"  Buses:    {len(circuit.buses):,} that the source reaches; {len(truth.metered):,} get a meter",
        f"  Root:     {truth.root}, fed from {short_list(circuit.sources)}",
        f"  Phases:   {short_list(phase_counts, _MAX_PHASE_SETS_SHOWN)}",
        *_device_lines(circuit),
        f"  Merged:   {len(truth.merged):,} behind a switch, jumper or regulator{_examples(merges)}",
        f"  Dropped:  {len(truth.dropped):,} with no load at or beyond them{_examples(truth.dropped)}",
        *(f"  Note:     {note}" for note in truth.notes),
    ]


def _device_lines(circuit: Circuit) -> list[str]:
    lines = []
    for kind, title in _DEVICE_TITLES.items():
        devices = [connection for connection in circuit.connections if connection.kind == kind]
        if devices:
            total_kw = sum(device.kw for device in devices)
            buses = {device.bus for device in devices}
            lines.append(f"  {title:<9} {total_kw:,.0f} kW on {len(buses):,} buses")
    return lines


def _examples(items: Collection[str]) -> str:
    return f": {short_list(items)}" if items else ""
