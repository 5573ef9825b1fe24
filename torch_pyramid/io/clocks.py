"""What every format asks of a clock: it advances, at a believable rate."""

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import doubt
from torch_pyramid.io.options import TIME_UNITS, option

_BELIEVABLE_RATES = (0.01, 20_000)


def advancing_share(values: Array) -> float:
    """The share of the steps that go forward."""
    steps = np.diff(values[~np.isnan(values)])
    return float((steps > 0).mean()) if steps.size else 1.0


def usual_step(values: Array) -> float:
    """The median of the steps that go forward, or 0."""
    steps = np.diff(values[:5000])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def guess_unit(values: Array, name: str, seconds_by_format: bool) -> tuple[str, dict[str, str]]:
    """The unit, and `Reading.guesses`. A Unix time shows its unit, and a fraction means seconds."""
    size, step = abs(values[len(values) // 2]), usual_step(values)
    for unit, seconds in TIME_UNITS.items():
        if 5e8 < size * seconds < 5e9 and step * seconds <= 60:
            return unit, {}
    whole = bool((values[:5000] % 1 == 0).all())
    if step < 1 or (seconds_by_format and step < 5 and not whole):
        return "s", {}
    unit = "ms" if step < 1e3 else "us" if step < 1e6 else "ns"
    unit = "s" if step == 1 or (seconds_by_format and step < 1e3) else unit
    guess = f"the time column names no unit; its steps of {step:g} are taken as {unit}"
    settling = (
        f"{option('time_unit')} to settle it, or {option('sample_rate')} if they count frames"
    )
    doubt(name, f"{guess}. Set {settling}")
    return unit, {"time_unit": guess}


def check_clock(seconds: Array, name: str) -> None:
    """Warn of a clock that stands still, or that runs at a rate that no recording has."""
    lag = min(256, len(seconds) // 3) or 1  # stamps that come in packets have no usual step
    share, step = advancing_share(seconds), usual_step(seconds[::lag]) / lag
    if share < 0.6 and len(seconds) > 3:
        steps = np.diff(seconds)
        fault = f"only {share:.0%} of the time stamps advance"
        fault = fault if steps.any() else "all time stamps are equal"
        doubt(name, f"{fault}; if they were rounded or buffered, set {option('sample_rate')}")
    elif step and not _BELIEVABLE_RATES[0] <= 1 / step <= _BELIEVABLE_RATES[1]:
        doubt(
            name,
            f"the clock gives {1 / step:.3g} Hz; if its unit is another, set {option('time_unit')}",
        )
