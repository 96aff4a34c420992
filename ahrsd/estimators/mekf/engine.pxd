cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.gnss cimport GnssSource
from ahrsd.estimators.mekf.aiding.gnss_attitude cimport GnssAttitude
from ahrsd.estimators.mekf.aiding.gnss_position cimport GnssPosition
from ahrsd.estimators.mekf.aiding.gnss_velocity cimport GnssVelocity
from ahrsd.estimators.mekf.aiding.magnetometer cimport Magnetometer
from ahrsd.estimators.mekf.aiding.nonholonomic cimport Nonholonomic
from ahrsd.estimators.mekf.aiding.position_hold cimport PositionHold
from ahrsd.estimators.mekf.aiding.source cimport Situation
from ahrsd.estimators.mekf.aiding.speed cimport Speed
from ahrsd.estimators.mekf.aiding.zero_velocity cimport ZeroVelocity
from ahrsd.estimators.mekf.alignment.field cimport FieldAlignment
from ahrsd.estimators.mekf.alignment.levelling cimport Levelling
from ahrsd.estimators.mekf.alignment.motion cimport MotionAlignment
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.core.steadiness cimport Steadiness
from ahrsd.estimators.mekf.monitors.biases cimport BiasMonitor
from ahrsd.estimators.mekf.monitors.disturbance cimport DisturbanceMonitor
from ahrsd.estimators.mekf.monitors.divergence cimport DivergenceMonitor
from ahrsd.estimators.mekf.monitors.imu cimport ImuMonitor
from ahrsd.estimators.mekf.monitors.rest cimport RestMonitor
from ahrsd.estimators.mekf.monitors.validity cimport Validity
from ahrsd.estimators.mekf.parameters cimport Parameters
from ahrsd.vectors cimport vec3

cdef Py_ssize_t SOURCE_COUNT
cdef double COMPASS_MEMORY

cdef inline vec3 _row(const double[:, :] table, Py_ssize_t i) noexcept

@cython.final
cdef class Engine:
    cdef Py_ssize_t _in_use
    cdef readonly Navigator navigator
    cdef readonly Situation situation
    cdef Parameters _parameters
    cdef readonly GnssVelocity velocity
    cdef readonly GnssPosition position
    cdef readonly GnssAttitude antennas
    cdef readonly Magnetometer magnetometer
    cdef readonly Speed speed
    cdef readonly ZeroVelocity zero_velocity
    cdef readonly Nonholonomic nonholonomic
    cdef readonly PositionHold position_hold
    cdef Levelling _levelling
    cdef readonly MotionAlignment motion
    cdef FieldAlignment _field_alignment
    cdef readonly ImuMonitor imu
    cdef BiasMonitor _biases
    cdef readonly Validity validity
    cdef RestMonitor _rest
    cdef DisturbanceMonitor _disturbance
    cdef readonly DivergenceMonitor divergence
    cdef vec3 _antenna_body
    cdef double _stepped_at
    cdef readonly bint sound
    cdef readonly Py_ssize_t heading_source

    cdef void take_imu(self, double t, vec3 gyro, vec3 accel, bint gyro_clipped, bint accel_clipped) noexcept
    cpdef void take_imu_batch(
        self, const double[:] t, const double[:, :] gyro, const double[:, :] accel, const unsigned char[:, :] clipped
    ) noexcept
    cpdef void take_velocity(
        self, double t, vec3 velocity, double sigma, bint vertical_known, vec3 antenna_body
    ) noexcept
    cpdef void take_position(self, double t, vec3 position, vec3 antenna_body) noexcept
    cdef bint _ready_for_gnss(self) noexcept
    cdef void _use_gnss(self, GnssSource source) noexcept
    cdef void _begin(self) noexcept
    cdef void _step(self) noexcept
    cdef void _step_compass(self) noexcept
    cpdef void judge(self) noexcept
    cpdef Py_ssize_t run(
        self, Py_ssize_t start, Py_ssize_t end, const double[:] t, const double[:, :] gyro, const double[:, :] accel,
        const double[:, :] mag, const double[:, :] position, const double[:, :] velocity, const double[:] speed,
        const double[:] temperature, double[:, ::1] numbers, unsigned char[:, ::1] codes
    ) noexcept
    cdef void _write(self, Py_ssize_t i, double[:, ::1] numbers, unsigned char[:, ::1] codes) noexcept
