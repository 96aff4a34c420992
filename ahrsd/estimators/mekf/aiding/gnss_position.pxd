from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.gnss cimport GnssSource
from ahrsd.estimators.mekf.aiding.source cimport Situation
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double TIMING, CHORD_TIME, SMOOTHING

cdef void position_row(Row row, Navigator navigator, double t, vec3 direction, vec3 lever_ned) noexcept
cdef vec3 displacement(vec3 start, vec3 end) noexcept

cdef class GnssPosition(GnssSource):
    cdef readonly double noise
    cdef double _stamp, _chord_from, _dt, _jump
    cdef Py_ssize_t _run, _lessons
    cdef vec3 _position, _chord, _lever, _mean_velocity, _change

    cdef bint take(self, double stamp, vec3 position, vec3 antenna_body) noexcept
    cdef void _learn_noise(self, vec3 mean_velocity, double dt) noexcept
    cdef void start(self, double acceleration) noexcept
    cdef void update(self, double acceleration) noexcept
