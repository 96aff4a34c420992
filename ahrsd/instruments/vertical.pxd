cimport cython
from libc cimport math

from ahrsd cimport vectors

cdef int GNSS_CLIMB, BAROMETER, GNSS_HEIGHT
cdef double _CLIMB_SIGMA, _BAROMETER_SIGMA, _HEIGHT_SIGMA, _INERTIAL_NOISE, _TILT_TIME, _MANOEUVRE_NOISE
cdef double _BIAS_SIGMA, _BIAS_WALK, _GATE, _REJECTING, _PREFERENCE, _UNAIDED, _LARGEST_SIGMA, _SILENT_IMU, _SMOOTHING
cdef double _NAN


@cython.final
cdef class VerticalChannel:
    cdef double t, heard_at, aided_at, height, climb, bias, acceleration, p00, p01, p02, p11, p12, p22
    cdef int source
    cdef bint height_known

    cdef void restart(self) noexcept
    cdef void predict(self, double t, double upward, double sigma_from_tilt) noexcept
    cdef void measure(self, int source, double t, double value) noexcept
    cdef void update(self, double t, double innovation, double variance, double p0, double p1, double p2) noexcept
    cdef double speed(self, double t) noexcept
