"""What the readings are like, and which questions they can answer. Every estimator for real meters starts here."""

from dataclasses import dataclass

from feederproof.errors import counted, some
from feederproof.estimators.contract import SURE, Finding, Readings
from feederproof.estimators.foreign import foreign_meters
from feederproof.estimators.noise import Noise, model_noise
from feederproof.estimators.screening import Screened, screen
from feederproof.estimators.swings import step_of

NO_NOISE, IN_STEP = "Noise: none shows.", "Clocks: in step."  # lines of an estimate's health that others look for
_FOR_WIRING = 1e-4  # Past this noise, voltages alone give no tree worth acting on; docs/results.md has the sweep.
_SAMPLES_FOR_POWER = 300  # to regress a neighbourhood's voltages on its loads


@dataclass(frozen=True, eq=False)
class Health:
    screened: Screened
    noise: Noise
    foreign: dict[str, float]  # with the confidence in each

    @property
    def findings(self) -> list[Finding]:
        strangers = [Finding("foreign", meter, "this feeder", None, sure) for meter, sure in self.foreign.items()]
        return [*self.screened.timed.findings, *strangers]

    @property
    def notes(self) -> list[str]:
        """Only what is amiss."""
        notes = [*filter(None, [self.screened.too_weak]), *self.screened.notes]
        if self.noise.level and not self.screened.too_weak:
            notes.append(f"The voltages' errors act like {100 * self.noise.level:.2g}% of noise.")
        if self.foreign:
            notes.append(
                f"Left out {counted(len(self.foreign), 'meter')} whose voltages barely correlate with this feeder's. "
                "They are on another "
                f"feeder{', or behind a regulator of their own' * (min(self.foreign.values()) < SURE)}: "
                f"{some(self.foreign)}."
            )
        return notes

    @property
    def lines(self) -> list[str]:
        screened, noise, readings = self.screened, self.noise, self.screened.readings
        if screened.too_weak:
            return [screened.too_weak, "Can answer: nothing."]
        lingers = f", lag-1 correlation {noise.correlation:.2f}" if noise.correlation else ""
        step = f"steps of {100 * noise.rounding:.2g}% of the voltage" if noise.rounding else "no rounding shows"
        return [
            f"Noise: {100 * noise.level:.2g}% of the voltage{lingers}." if noise.level else NO_NOISE,
            f"Resolution: {step}; {len(readings.voltage):,} readings, {step_of(readings) / 60:g} minutes apart.",
            f"Clocks: {' '.join(screened.timed.notes)}" if screened.timed.notes else IN_STEP,
            f"Stuck meters: {some(screened.stuck) or 'none'}.",
            f"Foreign meters: {some(self.foreign) or 'none'}.",
            f"Can answer: {self._questions(readings)}",
        ]

    def _questions(self, readings: Readings) -> str:
        if readings.kw is not None and (not self.noise.level or len(readings.voltage) >= _SAMPLES_FOR_POWER):
            return "phases, shared transformers and wiring."
        if self.noise.level <= _FOR_WIRING:
            return "phases; wiring where the trunk has meters; shared transformers only roughly, without kW."
        lacking = "kW and kvar" if readings.kw is None else f"{_SAMPLES_FOR_POWER} readings or more"
        return f"phases. At this noise, wiring and shared transformers need {lacking}."


def check_health(readings: Readings) -> Health:
    screened = screen(readings)
    noise = model_noise(screened)
    return Health(screened, noise, {} if screened.too_weak else foreign_meters(screened.readings, noise.level))
