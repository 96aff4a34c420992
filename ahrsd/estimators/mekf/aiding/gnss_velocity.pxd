from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.gnss cimport GnssSource
from ahrsd.estimators.mekf.aiding.source cimport Situation
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double LEAST_SIGMA, USELESS_SIGMA

cdef void velocity_row(
    Row row, Navigator navigator, double t, vec3 direction, vec3 measured, vec3 swing, vec3 acceleration
) noexcept

cdef class GnssVelocity(GnssSource):
    cdef readonly double noise_factor, lasting_error, jitter
    cdef double _stamp, _dt, _stated, _gate_variance
    cdef vec3 _measured, _swing, _force_body, _last_normalised
    cdef bint _vertical_known, _has_varied

    cdef bint take(self, double stamp, vec3 velocity, double sigma, bint vertical_known, vec3 antenna_body) noexcept
    cdef bint _is_stale(self, double t, double dt, vec3 velocity) noexcept
    cdef void start(self, double acceleration) noexcept
    cdef void update(self, double acceleration) noexcept
    cdef void _prepare_vertical(self) noexcept
    cdef vec3 _acceleration(self) noexcept
    cdef void _learn_noise(self, double load) noexcept
