cimport cython
from libc cimport math

from ahrsd.estimators.mekf.alignment cimport field
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.alignment.field cimport ExpectedField
from ahrsd.estimators.mekf.core.kalman cimport Kalman
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.core.field_sums cimport Survey
from ahrsd.estimators.vectors cimport quat, vec3

cdef double SHORTEST_WAIT, SURVEY_TIME, LONGEST_WAIT, DRIFT_TIME, LEAST_DRIFT, LEAST_OFFSET, FIRST_TURN
cdef double LEAST_WOBBLE

@cython.final
cdef class Surveyor:
    cdef Navigator _navigator
    cdef Kalman _kalman
    cdef ExpectedField _expected
    cdef double _tolerance, _offset_prior, _surveyed, _held_for, _marked_at, _marked_error, _drift
    cdef double _marked_off_track, carried_for, _rested_at
    cdef Survey _survey
    cdef Py_ssize_t _alignments
    cdef vec3 _former, _first_offset
    cdef quat _first_attitude, _fused_attitude
    cdef bint _proven, failed_turn, _gyro_slipped, _blamed_offset, _carried_off

    cdef void start(self, vec3 field_ned) noexcept
    cdef double suspicion(self) noexcept
    cdef bint after_fusing(self, Survey samples, double dt) noexcept
    cdef void begin_rejecting(self, bint started) noexcept
    cdef bint after_rejecting(self, Survey samples, double dt, double lasted, bint uncalibrated) noexcept
    cdef bint _outlasts_the_old_field(self) noexcept
    cdef void _extend(self, Survey samples, double dt) noexcept
    cdef double _patience(self, vec3 field_ned) noexcept
    cdef bint _disagrees(self, vec3 field_ned) noexcept
    cdef double _turned_since(self, quat attitude) noexcept
    cdef bint _looks_like_a_gyro_fault(self, vec3 field_ned) noexcept
    cdef bint _keeps_drifting(self, vec3 field_ned) noexcept
    cdef bint _is_better(self, vec3 field_ned) noexcept
    cdef void _restore_offset(self) noexcept
    cdef void _relearn_offset(self, Survey samples) noexcept
    cdef void _adopt(self, bint never_right, bint uncalibrated) noexcept
