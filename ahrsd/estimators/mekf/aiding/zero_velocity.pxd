cimport cython

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Situation, Source
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.core.steadiness cimport Steadiness
from ahrsd.vectors cimport mat3, vec3

cdef void zero_rate_row(Row row, Navigator navigator, vec3 direction_body, vec3 gyro, double age) noexcept
cdef void zero_velocity_row(Row row, Navigator navigator, vec3 direction) noexcept

@cython.final
cdef class ZeroVelocity(Source):
    cdef Steadiness _steadiness

    cdef bint update(self, double dt) noexcept
    cdef void _measure_rate(self, mat3 directions, vec3 gyro, double age, double variance) noexcept
    cdef void _fuse_velocity(self, double dt) noexcept
