cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.core cimport error_model, states
from ahrsd.estimators.mekf.core.kalman cimport Kalman, Transition
from ahrsd.estimators.mekf.core.strapdown cimport Strapdown
from ahrsd.estimators.mekf.parameters cimport Parameters
from ahrsd.vectors cimport mat3, quat, vec3

cdef double EARTH_RADIUS, EARTH_RATE, THERMOMETER_TIME
cdef object UNKNOWN, COARSE, VERIFIED

@cython.final
cdef class Navigator:
    cdef readonly Parameters parameters
    cdef readonly Kalman kalman
    cdef readonly Strapdown strapdown
    cdef Transition _transition
    cdef double _temperature, _thermometer, _meridian_slope, tilt_jump, heading_jump
    cdef readonly double gravity, declination, t
    cdef vec3 _earth_rate, model_field, _delta_velocity, _moved_velocity, _moved_position, _moved_wind
    cdef quat _ned_from_gyro
    cdef mat3 frame
    cdef readonly bint aligned, true_north
    cdef object _heading
    cdef bint over_ground
    cdef readonly Py_ssize_t alignments
    cdef readonly str cause

    cpdef bint heading_known(self) noexcept
    cpdef bint heading_verified(self) noexcept
    cpdef quat attitude(self) noexcept
    cdef mat3 ned_from_body(self) noexcept
    cdef vec3 forward(self) noexcept
    cdef vec3 velocity(self) noexcept
    cpdef vec3 newest_velocity(self) noexcept
    cpdef double tilt_sigma(self) noexcept
    cpdef double heading_sigma(self) noexcept
    cdef double level_bias_sigma(self) noexcept
    cdef vec3 earth_rate_body(self) noexcept
    cpdef (double, double) gnss_delay(self) noexcept
    cpdef mat3 covariance_ned(self) noexcept
    cpdef double bias_sigma(self) noexcept
    cpdef object lasting_states(self)
    cpdef double true_time(self, double gnss_stamp) noexcept
    cpdef quat attitude_at(self, double t) noexcept
    cpdef vec3 rate_at(self, double t) noexcept
    cpdef vec3 body_rate_at(self, double t) noexcept
    cdef vec3 delta_velocity_since(self, double t) noexcept
    cpdef vec3 velocity_at(self, double t) noexcept
    cpdef void set_place(self, double latitude, double gravity, vec3 field_ned) noexcept
    cpdef void take_temperature(self, double celsius) noexcept
    cdef void propagate(self) noexcept
    cdef vec3 _follow_earth(self, vec3 velocity, double dt) noexcept
    cdef void correct(self) noexcept
    cpdef void calibrate_strapdown(self) noexcept
    cdef void _turn_frame(self, vec3 turn) noexcept
    cdef void _add_turn(self, Py_ssize_t first, double angle) noexcept
    cdef void begin(self) noexcept
    cpdef void lose_attitude(self, str cause) noexcept
    cdef void turn_north(self, double angle) noexcept
    cpdef void align_heading(self, double angle, double sigma, str cause) noexcept
    cpdef void verify_heading(self) noexcept
    cdef void lose_heading(self, str cause) noexcept
    cpdef void align_tilt(self, vec3 turn, double sigma, str cause) noexcept
    cpdef void note_jump(self, double angle, str cause) noexcept
    cdef double take_jumps(self, bint tilt_counts, bint heading_counts) noexcept
    cdef void reset_velocity(self, vec3 velocity, double sigma, bint over_ground) noexcept
    cdef void reset_position(self, vec3 position, double sigma) noexcept
    cpdef void reopen_gyro_bias(self, double share, str cause) noexcept
