cimport cython

from ahrsd cimport vectors
from ahrsd.vectors cimport quat, vec3

cdef Py_ssize_t LAST_SLOT
cdef double SPACING, LOOK_AHEAD

@cython.final
cdef class History:
    cdef Py_ssize_t count, _head
    cdef double[1024] _t
    cdef quat[1024] _attitude
    cdef vec3[1024] _delta_velocity, _bias_removed

    cdef void append(self, double t, quat attitude, vec3 delta_velocity, vec3 gyro_bias) noexcept
    cdef double oldest(self) noexcept
    cdef double newest(self) noexcept
    cpdef bint covers(self, double t) noexcept
    cpdef quat attitude(self, double t) noexcept
    cdef vec3 delta_velocity(self, double t) noexcept
    cdef vec3 overturn(self, double t, vec3 gyro_bias) noexcept
    cdef vec3 force(self, double t, double reach) noexcept
    cdef vec3 rate(self, double t, double reach) noexcept
    cdef (double, double) _window(self, double t, double reach) noexcept
    cdef (Py_ssize_t, Py_ssize_t, double) _around(self, double t) noexcept
