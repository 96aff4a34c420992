cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Situation
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double FIRST_SIGMA, FASTEST

@cython.final
cdef class Levelling:
    cdef Navigator _navigator
    cdef Situation _situation
    cdef double _began_at
    cdef vec3 _gyro_sum, _accel_sum

    cdef void begin(self) noexcept
    cdef void step(self, double airspeed) noexcept
    cdef void _level(self, vec3 up_body, double speed) noexcept
