cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.gnss cimport GnssSource
from ahrsd.estimators.mekf.aiding.nonholonomic cimport Nonholonomic
from ahrsd.estimators.mekf.aiding.source cimport Situation, Source
from ahrsd.estimators.mekf.alignment.motion cimport MotionAlignment
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Kalman
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.monitors.validity cimport Validity
from ahrsd.vectors cimport vec3

cdef double SMOOTHING, LEAST_ERROR, RELAPSE

@cython.final
cdef class DivergenceMonitor:
    cdef Navigator _navigator
    cdef Situation _situation
    cdef Validity _validity
    cdef Kalman _older, _newer
    cdef double _copied_at, _diverged_at, push, _age, _tilted, _pushed
    cdef vec3 _quick, _force, _mismatch, _delta_velocity
    cdef readonly double noise_factor
    cdef Py_ssize_t _mismatches

    cdef void restart(self) noexcept
    cdef void keep_copy(self) noexcept
    cdef void _diverge(self, str cause) noexcept
    cdef void give_way(self, Source source, double dt) noexcept
    cdef void check_gnss(self, GnssSource source, MotionAlignment motion) noexcept
    cdef void check_position(self, GnssSource source) noexcept
    cdef void check_model(self, Nonholonomic model) noexcept
    cdef void check_gravity(self, double dt, bint holding) noexcept
    cdef bint _looks_tilted(self, vec3 force_ned) noexcept
