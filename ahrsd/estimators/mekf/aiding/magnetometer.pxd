cimport cython
from libc cimport math

from ahrsd.estimators.mekf.alignment cimport field
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.alignment.motion cimport Course
from ahrsd.estimators.mekf.alignment.field cimport ExpectedField
from ahrsd.estimators.mekf.aiding.source cimport Source
from ahrsd.estimators.mekf.core.field_sums cimport Survey
from ahrsd.estimators.mekf.monitors.disturbance cimport Surveyor
from ahrsd.estimators.vectors cimport quat, vec3

cdef double UNKNOWN_DECLINATION, DEVIATION_TIME, LEVEL_ENOUGH, WIDE_OFFSET, CLEAN_TIME, SCATTER_TIME
cdef double SHOWING_TURN, SHOWING_TIME, LEAN_TIME, LEAST_LEAN, LEAST_SPREAD, GENTLE, DOUBT

@cython.final
cdef class Magnetometer(Source):
    cdef double _noise, _wander, _strength_wander, _wander_time, _tolerance, _deviation, _disturbed_at, _shown_at
    cdef Course _course
    cdef ExpectedField _expected
    cdef Surveyor _surveyor
    cdef public Survey samples
    cdef public bint disturbed, uncalibrated
    cdef double _misfit, _lean
    cdef vec3 _scatter
    cdef quat _shown_attitude
    cdef bint _shown_verified, _only_witness, _guessed, _true_north

    cpdef void set_model(self, vec3 field_ned) noexcept
    cpdef void take(self, double stamp, vec3 field_body) noexcept
    cdef void step(self) noexcept
    cdef void _question_the_turn(self) noexcept
    cdef void _try_to_start(self, double dt) noexcept
    cdef bint _align_in_motion(self) noexcept
    cdef void _start(self, vec3 measured) noexcept
    cdef void _fuse(self, double dt) noexcept
    cdef void _reject(self, double dt) noexcept
    cdef bint _offset_shows(self) noexcept
    cdef void _let_field_wander(self, double dt) noexcept
    cdef void _measure(self, vec3 field_ned) noexcept
    cdef void _weigh(self, double dt, vec3 field_ned) noexcept
    cdef void _give_way(self, double dt) noexcept
    cdef double _excess(self, Py_ssize_t index) noexcept
