cimport cython

from ahrsd cimport vectors
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Kalman, Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.parameters cimport Parameters

cdef double WIDEST_ACCEL_BIAS

@cython.final
cdef class BiasMonitor:
    cdef Navigator _navigator
    cdef Kalman _kalman
    cdef Parameters _parameters
    cdef Row _row
    cdef double _vibration, _accel_bias

    cdef void step(self, double vibration) noexcept
    cdef void _follow_vibration(self, double vibration) noexcept
    cdef void _compare_axes(self) noexcept
