cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.instruments cimport vertical
from ahrsd.instruments.vertical cimport VerticalChannel
from ahrsd.vectors cimport quat, vec3

cdef int NO_ATTITUDE, TILT, TRUE_HEADING
cdef double _SMOOTHING, _BALL_DAMPING, _LARGEST_FORCE, _IMU_LIFE, _ATTITUDE_LIFE, _PRESSURE_LIFE, _FIX_LIFE
cdef double _USUAL_SIGMA, _LEAST_SIGMA, _SIGMA_WITHOUT_HEIGHT, _TILT_SIGMA, _TILT_SIGMA_WITH_GNSS, _G, _NAN
cdef vec3 _UNKNOWN

cdef inline vec3 _row(const double[:, :] table, Py_ssize_t index) noexcept
cdef inline quat _quaternion(const double[:, :] table, Py_ssize_t index) noexcept


@cython.final
cdef class Engine:
    cdef VerticalChannel channel
    cdef double force_time, altitude_time, position_time, velocity_time
    cdef double ball, altitude, sigma, north_radius, east_radius, radii_latitude
    cdef vec3 newest_force, rough_force, smooth_force, fix_position, fix_velocity
    cdef public vec3 lever
    cdef public double delay
    cdef readonly vec3 force, velocity, position
    cdef readonly double slip, load_factor, pressure_altitude, vertical_speed

    cdef void take_force(self, double t, vec3 force, quat q, bint tilt_known) noexcept
    @cython.locals(index=Py_ssize_t)
    cpdef take_batch(self, const double[:] t, const double[:, :] accel, vec3 bias, quat q, bint tilt_known)
    cpdef void take_altitude(self, double t, double altitude) noexcept
    cpdef void take_velocity(self, double t, vec3 velocity) noexcept
    cpdef void take_position(self, double t, vec3 position, double sigma)
    cpdef void read(self, double t, quat q, int known, vec3 rates, vec3 velocity) noexcept
    @cython.locals(north=double, east=double, down=double)
    cdef void locate(self, double age, quat q, int known, vec3 velocity, vec3 acceleration) noexcept
    @cython.locals(i=Py_ssize_t)
    cpdef run(
        self, const double[:] t, const double[:, :] gyro, const double[:, :] accel, const double[:, :] positions,
        const double[:, :] velocities, const double[:] altitudes, const double[:, :] quaternions,
        const unsigned char[:] known, const double[:, :] filter_forces, const double[:, :] filter_velocities,
        const double[:] delays, double[:, ::1] out
    )
