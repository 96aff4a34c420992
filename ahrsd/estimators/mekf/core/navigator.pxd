cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.core.kalman cimport Kalman
from ahrsd.estimators.mekf.core.strapdown cimport Strapdown
from ahrsd.estimators.vectors cimport mat3, quat, vec3

cdef double EARTH_RADIUS, EARTH_RATE, LOST, TETHER_TIME, GNSS_TIMEOUT

@cython.final
cdef class Navigator:
    cdef public Kalman kalman
    cdef public Strapdown strapdown
    cdef public bint travels, aligned, heading_known, heading_verified, true_north
    cdef bint flies, over_ground, at_rest, tilt_was_valid, heading_was_valid
    cdef double top_speed, gyro_noise, accel_noise, _gyro_rate_noise, _accel_force_noise, _gyro_bias
    cdef double _gyro_bias_walk, _accel_bias_walk, velocity_misfit, compass_misfit, _meridian_slope, gnss_at
    cdef double antennas_at, confirmed_at, moving_at, turning_until, cruising_speed, cruising_at, _diverged_at
    cdef public double roughness, gravity, t, tilt_doubted_until, heading_doubted_until, reset_angle
    cdef vec3 _spin, _impulse, _moved_velocity, _moved_excursion, _moved_wind
    cdef quat ned_from_gyro
    cdef mat3 frame
    cdef Py_ssize_t alignments
    cdef public Py_ssize_t resets

    cpdef void set_place(self, double latitude, double gravity) noexcept
    cdef vec3 earth_rate_body(self) noexcept
    cpdef quat attitude(self) noexcept
    cdef mat3 ned_from_body(self) noexcept
    cpdef vec3 velocity(self) noexcept
    cpdef double tilt_sigma(self) noexcept
    cdef double heading_sigma(self) noexcept
    cdef double tilt_drift(self) noexcept
    cpdef mat3 covariance_ned(self) noexcept
    cpdef (double, double) gnss_delay(self) noexcept
    cpdef bint has_gnss(self) noexcept
    cdef bint has_antennas(self) noexcept
    cdef bint heading_is_held(self) noexcept
    cpdef double true_time(self, double stamp) noexcept
    cpdef quat attitude_at(self, double t) noexcept
    cpdef vec3 rate_at(self, double t) noexcept
    cpdef vec3 body_rate_at(self, double t) noexcept
    cdef vec3 impulse_since(self, double t) noexcept
    cpdef vec3 velocity_at(self, double t) noexcept
    cdef void propagate(self) noexcept
    cdef vec3 _follow_earth(self, vec3 velocity, double dt) noexcept
    cdef void _couple_errors(self, vec3 impulse, double dt) noexcept
    cdef void _add_noise(self, double dt) noexcept
    cpdef void settle(self) noexcept
    cdef void _turn_frame(self, vec3 turn) noexcept
    cpdef void begin(self) noexcept
    cdef void turn_north(self, double angle) noexcept
    cdef void align_heading(self, double angle, double sigma, bint verified) noexcept
    cdef void align_tilt(self, vec3 turn, double sigma) noexcept
    cdef void align(self, vec3 turn, double sigma) noexcept
    cdef void lose_heading(self) noexcept
    cdef void reset_velocity(self, vec3 velocity, double sigma) noexcept
    cdef void doubt_gyro_bias(self, double share) noexcept
    cdef void doubt_rest(self, double rate) noexcept
    cdef bint note_divergence(self) noexcept
    cdef void give_way(self, double strain, double dt) noexcept
    cdef void report_jump(self, double angle) noexcept
