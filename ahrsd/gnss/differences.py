"""Single differences between two receivers, brought to one instant, with their noise."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ahrsd import earth
from ahrsd.gnss.orbits.line_of_sight import View
from ahrsd.gnss.signals import frequency
from ahrsd.samples import Array, Flags, Integers, RawEpoch, System

SLOTS = 8 * 64 * 32
"""Every signal of every satellite has a slot, a number below this."""

_LOWEST_SINE = math.sin(math.radians(10))
_WEAKEST = 25.0  # dB-Hz
_NOISIEST = 0.06  # cycles
_LONGEST_GAP = 0.025

# One receiver's phase errors in metres. Tracking noise follows the signal's strength, or the receiver's own figure
# if that is larger; multipath grows as 1 / sin(elevation), or as the direct signal fades below the best of its kind.
_NOISE_AT_45_DB = 0.001
_MULTIPATH_AT_ZENITH = 0.0025
_USUAL_FADING = 3.0  # dB by which satellites differ in power
_CODE_PER_PHASE = 250.0
_CODE_OUTLIER = 2.5**2


class Signals(NamedTuple):
    """The signals of an epoch whose phase can take an integer."""

    epoch: RawEpoch
    rows: Integers
    slots: Integers
    wavelength: Array
    noise: Array
    """Variance of the white noise, cycles²"""


class Differences(NamedTuple):
    """Second receiver minus first. In cycles, `phase = design · baseline_ned + bias[group] + integer`."""

    rows: Integers
    """In the first receiver's epoch"""
    slots: Integers
    group: Integers
    """Like signals of one system share a number. It rises from 0"""
    wavelength: Array
    phase: Array
    code: Array
    design: Array
    variance: Array
    first_variance: Array
    """The first receiver's part, which baselines from it have in common"""
    multipath_share: float
    lock_time: Array
    half_cycles: Integers
    """Changes when either receiver changes its mind about a half cycle"""

    @property
    def redundancy(self) -> int:
        """Double differences beyond the three that a baseline needs."""
        return len(self.group) - int(self.group[-1]) - 4


def usable_signals(epoch: RawEpoch) -> Signals:
    wavelength = earth.SPEED_OF_LIGHT / frequency(epoch.system, epoch.signal, epoch.channel)
    usable: Flags = (np.abs(epoch.phase * wavelength) + np.abs(epoch.pseudorange) < 1e11) & epoch.half_cycle_resolved
    usable &= ~(epoch.strength < _WEAKEST) & ~(epoch.sigma_phase > _NOISIEST) & (epoch.satellite >> 6 == 0)
    rows = usable.nonzero()[0]
    wavelength = wavelength[rows]
    strength = np.fmin(epoch.strength[rows], 50.0)
    noise = np.fmax(_NOISE_AT_45_DB * 10 ** ((45 - strength) / 20) / wavelength, epoch.sigma_phase[rows]) ** 2
    slots = ((epoch.system * 32 + epoch.signal) * 64 + epoch.satellite)[rows].astype(np.int64, copy=False) % SLOTS
    return Signals(epoch, rows, slots, wavelength, noise)


@functools.lru_cache(maxsize=8)  # the sky seldom changes from one epoch to the next
def _pair(first: bytes, second: bytes, wanted: bytes) -> tuple[Integers, ...]:
    """From two receivers' slots: the places in each of the wanted signals that both have, in order of slot; those
    slots; their groups; and where each group starts.
    """
    first_slots, second_slots = np.frombuffer(first, np.int64), np.frombuffer(second, np.int64)
    places = np.full(SLOTS, -1, dtype=np.int16)
    places[second_slots] = np.arange(len(second_slots))
    in_second = places[first_slots].astype(np.int64)
    in_first = np.flatnonzero((in_second >= 0) & np.frombuffer(wanted, np.bool_))
    in_first = in_first[first_slots[in_first].argsort()]
    slots = first_slots[in_first]
    begins = np.diff(slots >> 6, prepend=-1) != 0
    return in_first, in_second[in_first], slots, begins.cumsum() - 1, np.flatnonzero(begins)


def difference(first: Signals, second: Signals, view: View) -> Differences | None:
    """None without one double difference. `view` belongs to the first receiver's epoch."""
    a, b = first.epoch, second.epoch
    visible = view.directions_ned[:, 2][first.rows] < -_LOWEST_SINE
    if a.model != b.model:  # each make delays each GLONASS channel differently
        visible &= a.system[first.rows] != System.GLONASS
    in_first, in_second, slots, group, starts = _pair(first.slots.tobytes(), second.slots.tobytes(), visible.tobytes())
    if len(starts) == len(slots):
        return None
    i, j, wavelength = first.rows[in_first], second.rows[in_second], first.wavelength[in_first]

    # The receivers sample up to a millisecond apart, in which a range changes by up to a metre. The code gives their
    # clocks' difference and so that gap, and each range is carried back over it at its own rate.
    code = b.pseudorange[j] - a.pseudorange[i]
    gap = (b.week - a.week) * earth.WEEK + (b.tow - a.tow) - _median(code) / earth.SPEED_OF_LIGHT
    if not abs(gap) < _LONGEST_GAP:
        return None
    moved = gap * _range_rates(b.doppler[j] * -wavelength, view.range_rate[i])
    code -= moved

    # Taking the clock out leaves the same bias in cycles on every GLONASS wavelength.
    directions = view.directions_ned.take(i, 0)
    strength = np.fmin(a.strength[i], b.strength[j])
    fading = np.fmax.reduceat(strength, starts)[group] - strength
    exposure = np.fmax(-1 / directions[:, 2], 10 ** ((np.minimum(fading, 30.0) - _USUAL_FADING) / 20))
    multipath = (_MULTIPATH_AT_ZENITH * exposure / wavelength) ** 2
    first_variance = first.noise[in_first] + multipath
    variance = first_variance + second.noise[in_second] + multipath
    weights = (np.abs(code - _median(code)) < 30.0) / variance
    weights /= weights.sum()
    clock = weights.dot(code)
    return Differences(
        *(i, slots, group, wavelength),
        phase=b.phase[j] - a.phase[i] - (moved + clock) / wavelength,
        code=(code - clock) / wavelength,
        design=(weights.dot(directions) - directions) / wavelength[:, None],
        variance=variance,
        first_variance=first_variance,
        multipath_share=2 * float(weights.dot(multipath / variance)),
        lock_time=np.minimum(a.lock_time[i], b.lock_time[j]),
        half_cycles=a.half_cycle_subtracted[i] + 2 * b.half_cycle_subtracted[j],
    )


class CodeFit(NamedTuple):
    """The normal equations of the baseline from pseudoranges, `normal · baseline = right`, and their residuals."""

    normal: Array
    right: Array
    chi_square: float
    freedom: int

    def baseline(self, sigma_length: float) -> tuple[Array, Array]:
        """With its covariance, given that each component is about `sigma_length`. It errs on the wide side."""
        scale = max(1.0, 1.5 * self.chi_square / max(self.freedom, 1))
        covariance = np.linalg.inv(self.normal / scale + np.eye(3) / sigma_length**2).astype(float)
        return covariance @ self.right / scale, covariance


def fit_code(differences: Differences) -> CodeFit:
    """With a bias for each group, and less weight for a pseudorange that is far from the rest."""
    both = np.column_stack([differences.design, differences.code])
    group = differences.group
    starts = group.searchsorted(np.arange(group[-1] + 1))
    weights = nominal = 1 / (differences.variance * _CODE_PER_PHASE**2)
    for _ in range(3):
        means = np.add.reduceat(both * weights[:, None], starts) / np.add.reduceat(weights, starts)[:, None]
        centred = both - means[group]
        sums = centred.T * weights @ centred
        vector = np.linalg.solve(sums[:3, :3] + 1e-3 * np.eye(3), sums[:3, 3])
        scores = (centred[:, 3] - centred[:, :3] @ vector) ** 2
        if (weights * scores).max() < _CODE_OUTLIER:
            break
        weights = nominal / np.maximum(1.0, 2 * nominal * scores / _CODE_OUTLIER)
    return CodeFit(sums[:3, :3], sums[:3, 3], float(weights @ scores), differences.redundancy)


def _range_rates(from_doppler: Array, from_orbits: Array) -> Array:
    """Doppler includes the vehicle's own motion, so the orbits only stand in for it."""
    if from_doppler.dot(from_doppler) < 1e8:
        return from_doppler
    missing = ~(np.abs(from_doppler) < 1e4)
    drift = 0.0 if missing.all() else _median((from_doppler - from_orbits)[~missing])
    return np.where(missing, from_orbits + drift, from_doppler)


def _median(values: Array) -> float:
    ordered = values.copy()
    ordered.sort()
    return float(ordered[len(values) // 2])
