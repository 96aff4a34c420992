"""Noise densities from the Allan deviation of a recording at rest."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ahrsd.calibration import uncertainty
from ahrsd.calibration.fit import Fit, Parameter, Refused, Residual, degrees_between, judged, rms
from ahrsd.calibration.rest import quiet_windows, still_stretches, stretches, window_length, without_spikes
from ahrsd.samples import Array

_SHORTEST, _GOOD_LENGTH = 10.0, 300.0
_PAST_THE_CHIPS_FILTER = 0.2
"""Seconds. Over less, the chip's own low-pass filter hides some of the noise."""
_HOW = "Leave it untouched on something solid, for ten minutes or more."


class AllanFit(NamedTuple):
    """Allan variance = white² / τ + floor² + walk² τ / 3, fitted to the mean variance of the three axes."""

    taus: Array
    deviations: Array
    """(len(taus), 3)"""
    white: tuple[float, float]
    """With its sigma, as is the walk"""
    floor: float
    walk: tuple[float, float]
    misfits: tuple[float, float]
    """In per cent, of white noise alone and of all three terms"""

    @property
    def walk_seen(self) -> bool:
        return self.walk[0] > 3 * self.walk[1] > 0

    def curve(self, taus: Array) -> Array:
        result: Array = np.sqrt(self.white[0] ** 2 / taus + self.floor**2 + self.walk[0] ** 2 * taus / 3)
        return result


@dataclass(frozen=True, kw_only=True)
class NoiseFit(Fit):
    """Densities are in the units of the input per √Hz, and the walk per √s."""

    gyro: AllanFit | None
    accel: AllanFit | None


def allan_deviation(values: Array, rate: float) -> tuple[Array, Array]:
    """Overlapping, at averaging times that double up to a fifth of the recording."""
    lengths = 2 ** np.arange(int(math.log2(len(values) / 5)) + 1)
    deviations = np.zeros((len(lengths), values.shape[1]))
    for axis, column in enumerate(values.T):
        sums = np.r_[0.0, np.cumsum(column - column.mean())]
        for index, length in enumerate(lengths):
            change = sums[2 * length :] - 2 * sums[length:-length] + sums[: -2 * length]
            deviations[index, axis] = rms(change) / length / math.sqrt(2)
    return lengths / rate, deviations


def fit_noise(
    gyro: Array | None,
    accel: Array | None,
    rate: float,
    gyro_unit: float | None = None,
    accel_unit: float | None = None,
) -> NoiseFit:
    """Evenly spaced samples of either sensor or both. The longest rest in them is used."""
    sensors = {name: without_spikes(each) for name, each in (("gyro", gyro), ("accel", accel)) if each is not None}
    total = len(next(iter(sensors.values())))
    rows = _longest_rest(sensors, total, rate, gyro_unit)
    seconds = (rows.stop - rows.start) / rate
    for name, values in sensors.items():
        if (np.diff(values[rows], axis=0) == 0).mean(axis=0).max() > 0.95:
            raise Refused(f"An axis of the {name} hardly ever changes: it is stuck, saturated or too coarsely rounded.")
    fits = {name: _fit_terms(values[rows], rate) for name, values in sensors.items()}
    units = {"gyro": "rad/s" if gyro_unit == 1 else "unit", "accel": "m/s²" if accel_unit == 1 else "unit"}
    parameters = {f"{name}_noise": Parameter(*fit.white, f"{units[name]}/√Hz") for name, fit in fits.items()}
    doubts: list[str] = []
    remarks = [f"It was at rest for {seconds:.0f} of {total / rate:.0f} s."]
    model = "white noise"
    if "gyro" in fits and fits["gyro"].walk_seen:
        parameters["gyro_bias_walk"] = Parameter(*fits["gyro"].walk, f"{units['gyro']}/√s")
        model = "white noise and bias walk"
    elif "gyro" in fits:
        (doubts if seconds < _GOOD_LENGTH else remarks).append(
            "The gyro's bias walk did not show above its noise, so the filter keeps its own figure. An hour or "
            "two may show it."
        )
    if len(fits) < 2:
        remarks.append(f"There is only the {next(iter(fits))} in the recording.")
    before, after = np.max([fit.misfits for fit in fits.values()], axis=0).tolist()
    if after > 30:
        doubts.append(f"The curve has a hump that noise does not make: something shook or rocked it. {_HOW}")
    return NoiseFit(
        **judged(doubts, remarks),
        model=model,
        residual=Residual("misfit of the Allan curve; before is white noise alone", before, after, "%"),
        parameters=parameters,
        facts={"seconds": seconds, "rate": rate},
        gyro=fits.get("gyro"),
        accel=fits.get("accel"),
    )


def _longest_rest(sensors: dict[str, Array], total: int, rate: float, gyro_unit: float | None) -> slice:
    window = max(10, window_length(total, rate))
    if total < max(_SHORTEST * rate, 10 * window):
        raise Refused(f"The recording is too short: {total / rate:.1f} s in {total} samples. {_HOW}")
    gyro, accel = sensors.get("gyro"), sensors.get("accel")
    rests = (
        stretches(quiet_windows(sensors["gyro"], window), window)
        if accel is None
        else still_stretches(accel, gyro, window)
    )
    rows = max(rests, key=lambda rest: rest.stop - rest.start, default=slice(0, 0))
    moving = rows.stop - rows.start < max(0.9 * _SHORTEST * rate, 8 * window)
    if not moving and accel is not None:
        means = np.array([part.mean(axis=0) for part in np.array_split(accel[rows], 8)])
        moving = bool(degrees_between(means, means[0]).max() > 2)
    if not moving and gyro is not None:
        means = np.array([part.mean(axis=0) for part in np.array_split(gyro[rows], (rows.stop - rows.start) // window)])
        # From one half second to the next, rest changes by less than its own noise, and a smooth motion by more.
        moving = rms(np.diff(means, axis=0)) > 2 * rms(np.diff(gyro[rows], axis=0))
        moving |= rms(gyro[rows].std(axis=0)) * (gyro_unit or 0.0) > math.radians(3)
    if moving:
        raise Refused(f"The sensor was moving: it was never still for {_SHORTEST:.0f} s. {_HOW}")
    return rows


def _fit_terms(values: Array, rate: float) -> AllanFit:
    taus, deviations = allan_deviation(values, rate)
    fitted = taus >= min(_PAST_THE_CHIPS_FILTER, taus[-4])
    tau, variance = taus[fitted], (deviations[fitted] ** 2).mean(axis=1)
    # A variance from m independent spans on each of three axes is uncertain by √(2 / 3m), and no model is within 3%.
    relative = np.hypot(np.sqrt(2 / 3 / (len(values) / rate / tau - 1)), 0.03)
    design, expected = np.c_[1 / tau, np.ones(len(tau)), tau / 3], variance
    for _ in range(4):
        weighted = design / (relative * expected)[:, None]
        sizes = np.linalg.norm(weighted, axis=0)
        terms = nnls(weighted / sizes, variance / (relative * expected))[0] / sizes
        expected = design @ terms
    misfit = (variance / expected - 1) / relative
    # Neighbouring points share their samples, so two are worth about one.
    spreads = np.sqrt(np.diag(uncertainty.covariance(weighted / sizes, 2 * max(1.0, rms(misfit) ** 2)))) / sizes
    roots = np.sqrt(terms)
    sigmas = np.sqrt(terms + spreads) - roots

    def percent(model: Array) -> float:
        return 50 * float(np.sqrt(np.average(np.log(variance / model) ** 2, weights=relative**-2)))

    white_alone = variance[0] * tau[0] / tau
    if not roots[0]:
        raise Refused(f"The readings wander smoothly, with no white noise to measure: the sensor was moving. {_HOW}")
    return AllanFit(
        taus,
        deviations,
        (float(roots[0]), float(sigmas[0])),
        float(roots[1]),
        (float(roots[2]), float(sigmas[2])),
        (percent(white_alone), percent(expected)),
    )
