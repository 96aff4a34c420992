cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.alignment.motion cimport Course
from ahrsd.estimators.mekf.aiding.source cimport Source
from ahrsd.estimators.vectors cimport vec3

cdef double SIGMA, LEAST_SIGMA, USELESS_SIGMA, JITTER, LEARNING, USUAL_PERSISTENCE, ROUGHEST, BLINDING
cdef double DELAY_DOUBT, GATE, PATIENCE

@cython.final
cdef class GnssVelocity(Source):
    cdef Course course
    cdef bint _has_varied
    cdef public double noise_factor, jitter
    cdef double _stamp, _lasting, _t, _wild, _mark_t
    cdef vec3 _normalised, _residual, _velocity, _force_body, _slip, _bends, _mark, _mark_velocity, _drift
    cdef Py_ssize_t _lessons

    cpdef void take(
        self,
        double stamp,
        vec3 velocity,
        double stated_sigma,
        bint vertical_known,
        vec3 antenna_body,
    ) noexcept
    cdef bint _is_stale(self, double t, double dt, vec3 velocity) noexcept
    cdef void _start(self, double t, vec3 velocity, double sigma) noexcept
    cdef void _reset(self, double t, vec3 velocity, double sigma) noexcept
    cdef void _fuse(self, double t, double dt, vec3 velocity, double sigma, vec3 swing, bint vertical_known) noexcept
    cdef vec3 _acceleration_at(self, double t) noexcept
    cdef void _learn_noise(self, double load) noexcept
    cdef double _wildness(self, double t, vec3 velocity) noexcept
    cdef void _reject(self, double t, vec3 velocity, vec3 residual, double sigma) noexcept
    cdef void _realign(self, vec3 acceleration, vec3 drift) noexcept
