"""Translate between OpenDSS's loads, PV systems and generators and ours: read the model's, and write a scenario's."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from feederproof.harness.simulation.feeder.circuit import ROOT3, Device, DeviceKind, VoltageBand, VoltageDependence
from feederproof.harness.simulation.feeder.opendss_active import activate_each, active_name, active_terminals
from feederproof.harness.simulation.feeder.opendss_library import Context
from feederproof.harness.simulation.feeder.syntax import terminal_text


class _LoadModel(IntEnum):
    """The values of an OpenDSS load's `model`."""

    CONSTANT_POWER = 1
    CONSTANT_IMPEDANCE = 2
    QUADRATIC_KVAR = 3
    EXPONENTIAL = 4
    CONSTANT_CURRENT = 5
    FIXED_KVAR = 6
    FIXED_REACTANCE = 7
    ZIP = 8


_CONSTANT_POWER = VoltageDependence()
_CONSTANT_IMPEDANCE = VoltageDependence(z=1, p=0)
_CONSTANT_CURRENT = VoltageDependence(i=1, p=0)
# How kW and kvar depend on the voltage, for each load model that has no parameters of its own.
_RESPONSES: dict[int, tuple[VoltageDependence, VoltageDependence]] = {
    _LoadModel.CONSTANT_POWER: (_CONSTANT_POWER, _CONSTANT_POWER),
    _LoadModel.CONSTANT_IMPEDANCE: (_CONSTANT_IMPEDANCE, _CONSTANT_IMPEDANCE),
    _LoadModel.QUADRATIC_KVAR: (_CONSTANT_POWER, VoltageDependence(exponent=2)),
    _LoadModel.CONSTANT_CURRENT: (_CONSTANT_CURRENT, _CONSTANT_CURRENT),
    _LoadModel.FIXED_KVAR: (_CONSTANT_POWER, _CONSTANT_POWER),
    _LoadModel.FIXED_REACTANCE: (_CONSTANT_POWER, _CONSTANT_IMPEDANCE),
}
_ZIPV_CUTOFF = 6  # `ZIPV` has three shares of kW, three of kvar, and then the voltage at which the load drops out.
_VARIABLE_STATUS = 0  # A load with another `status` is fixed or exempt, and takes no multiplier.


class Load(NamedTuple):
    """A one-phase load of a scenario, between two nodes of a bus."""

    bus: str
    plus: int  # a node number
    minus: int
    volts: float  # nominal, between the two nodes
    responses: tuple[VoltageDependence, VoltageDependence]  # of kW and kvar

    def command(self, name: str, power: complex) -> str:
        """Return the DSS command for this load, at `power` in kW + j kvar times the yearly shape of the same name."""
        # Without a band of its own, the load gets one so wide that OpenDSS never turns it into an impedance.
        band = self.responses[0].band or VoltageBand(self.volts, vminpu=0.5, vmaxpu=2, vlowpu=0.3)
        return (
            f"new load.{name} phases=1 bus1={terminal_text(self.bus, (self.plus, self.minus))} "
            f"kv={band.rated_volts / 1000!r} kw={power.real!r} kvar={power.imag!r} "
            f"vlowpu={band.vlowpu!r} vminpu={band.vminpu!r} vmaxpu={band.vmaxpu!r} "
            f"{_load_model_properties(*self.responses)} yearly={name}"
        )


def read_devices(dss: Context, load_multiplier: float, generator_multiplier: float) -> list[Device]:
    """Return the enabled loads, PV systems and generators that have a closed phase, scaled by the multipliers."""
    devices = [*_loads(dss, load_multiplier), *_pv_systems(dss), *_generators(dss, generator_multiplier)]
    return [device for device in devices if any(device.terminal.closed[: device.phases])]


def read_approximated_loads(dss: Context) -> list[str]:
    """Return the names of the loads that a `VoltageDependence` cannot describe in full.

    They have a kvar that is fixed in time, a voltage at which they drop out, or a negative kW.
    """
    loads = dss.Loads
    names = []
    for _ in activate_each(loads):
        model = loads.Model()
        has_fixed_kvar = model in (_LoadModel.FIXED_KVAR, _LoadModel.FIXED_REACTANCE)
        drops_out = model == _LoadModel.ZIP and loads.ZipV()[_ZIPV_CUTOFF] > 0
        if has_fixed_kvar or drops_out or loads.kW() < 0:
            names.append(f"load.{loads.Name()}")
    return names


def _loads(dss: Context, multiplier: float) -> Iterator[Device]:
    """A load with a negative kW is read as a generator."""
    loads = dss.Loads
    for _ in activate_each(loads):
        scale = multiplier if loads.Status() == _VARIABLE_STATUS else 1.0
        kw = scale * loads.kW()
        kvar = scale * loads.kvar()
        if loads.kW() >= 0:
            yield _active_device(dss, "load", kw, kvar, _active_load_responses(dss))
        else:
            yield _active_device(dss, "generator", -kw, -kvar)


def _pv_systems(dss: Context) -> Iterator[Device]:
    systems = dss.PVsystems
    for _ in activate_each(systems):
        yield _active_device(dss, "pv", kw=min(systems.Pmpp(), systems.kVARated()), kvar=0.0)


def _generators(dss: Context, multiplier: float) -> Iterator[Device]:
    # The properties hold the rating, whereas `Generators.kW` is the output at the model's present hour.
    value_of = dss.Properties.Value
    for _ in activate_each(dss.Generators):
        scale = 1.0 if value_of("status").lower() == "fixed" else multiplier
        yield _active_device(dss, "generator", scale * float(value_of("kw")), scale * float(value_of("kvar")))


def _active_device(
    dss: Context,
    kind: DeviceKind,
    kw: float,
    kvar: float,
    responses: tuple[VoltageDependence, VoltageDependence] = (_CONSTANT_POWER, _CONSTANT_POWER),
) -> Device:
    is_delta = dss.Properties.Value("conn").lower() == "delta"
    kv = float(dss.Properties.Value("kv"))
    terminal = active_terminals(dss)[0]._replace(delta=is_delta, kv=kv)
    return Device(active_name(dss), kind, dss.CktElement.NumPhases(), terminal, kw, kvar, responses)


def _active_load_responses(dss: Context) -> tuple[VoltageDependence, VoltageDependence]:
    """How its kW and its kvar depend on voltage."""
    loads = dss.Loads
    model = int(loads.Model())
    if model == _LoadModel.EXPONENTIAL:
        real = VoltageDependence(exponent=loads.CVRwatts())
        reactive = VoltageDependence(exponent=loads.CVRvars())
    elif model == _LoadModel.ZIP:
        shares = [float(share) for share in loads.ZipV()]
        real = VoltageDependence(z=shares[0], i=shares[1], p=shares[2])
        reactive = VoltageDependence(z=shares[3], i=shares[4], p=shares[5])
    else:
        real, reactive = _RESPONSES.get(model, (_CONSTANT_IMPEDANCE, _CONSTANT_IMPEDANCE))

    rated_volts = 1000 * loads.kV()
    if loads.Phases() in (2, 3) and not loads.IsDelta():
        rated_volts /= ROOT3  # The `kv` of such a wye load is between two phases.
    band = VoltageBand(rated_volts, loads.Vminpu(), loads.Vmaxpu(), float(dss.Properties.Value("vlowpu")))
    return real._replace(band=band), reactive._replace(band=band)


def _load_model_properties(real: VoltageDependence, reactive: VoltageDependence) -> str:
    if real._replace(band=None) == _CONSTANT_POWER and reactive._replace(band=None) == _CONSTANT_POWER:
        return f"model={_LoadModel.CONSTANT_POWER}"
    if real.exponent or reactive.exponent:
        return f"model={_LoadModel.EXPONENTIAL} cvrwatts={real.exponent} cvrvars={reactive.exponent}"
    return f"model={_LoadModel.ZIP} zipv=[{real.z} {real.i} {real.p} {reactive.z} {reactive.i} {reactive.p} 0]"
