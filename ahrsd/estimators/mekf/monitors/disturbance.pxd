cimport cython

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding cimport magnetometer
from ahrsd.estimators.mekf.aiding.magnetometer cimport Magnetometer
from ahrsd.estimators.mekf.aiding.source cimport Situation
from ahrsd.estimators.mekf.alignment cimport field
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.field_sums cimport FieldSums
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.monitors.validity cimport Validity
from ahrsd.vectors cimport quat, vec3

cdef double SURVEY_TIME, TELLING_RATE, AT_REST, DRIFTED

@cython.final
cdef class DisturbanceMonitor:
    cdef Navigator _navigator
    cdef Magnetometer _compass
    cdef Validity _validity
    cdef Situation _situation
    cdef FieldSums _survey
    cdef double _steady_for, _old_evidence, _new_evidence, _first_error, _slipped_for
    cdef vec3 _trusted_offset, _former
    cdef quat _fused_attitude
    cdef Py_ssize_t _alignments

    cdef bint step(self, double dt) noexcept
    cdef void _extend(self, double dt, double evidence) noexcept
    cdef bint _gyro_slipped(self) noexcept
    cdef void _consider_new_field(self) noexcept
    cdef bint _is_better(self, vec3 field_ned) noexcept
    cdef bint _disagrees(self, vec3 field_ned) noexcept
    cdef void _adopt(self, vec3 offset, vec3 field_ned, str cause) noexcept
    cdef void _learn_offset_again(self) noexcept
    cdef bint _may_be_bank(self) noexcept
