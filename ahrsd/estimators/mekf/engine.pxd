cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.aiding.speed cimport AirspeedSource
from ahrsd.estimators.mekf.aiding.gnss_attitude cimport Antennas
from ahrsd.estimators.mekf.aiding.position_hold cimport BoundedPosition
from ahrsd.estimators.mekf.alignment.levelling cimport GravityWatch
from ahrsd.estimators.mekf.monitors.imu cimport Intake
from ahrsd.estimators.mekf.aiding.magnetometer cimport Magnetometer
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.aiding.zero_velocity cimport Rest
from ahrsd.estimators.mekf.aiding.nonholonomic cimport Travel
from ahrsd.estimators.vectors cimport vec3
from ahrsd.estimators.mekf.aiding.gnss_velocity cimport GnssVelocity
from ahrsd.estimators.mekf.monitors.validity cimport Verdict

cdef double STEP, SILENCE, COMPASS_MEMORY, DELAY, DELAY_SIGMA

cdef vec3 _row(const double[:, :] table, Py_ssize_t i) noexcept

@cython.final
cdef class Engine:
    cdef public Navigator navigator
    cdef public Intake intake
    cdef public Verdict verdict
    cdef public Rest rest
    cdef public BoundedPosition bounded
    cdef public Travel travel
    cdef public AirspeedSource airspeed
    cdef public Magnetometer magnetometer
    cdef public GnssVelocity velocity
    cdef public Antennas antennas
    cdef GravityWatch _gravity
    cdef vec3 _antenna_body
    cdef double _stepped_at, _heard_at
    cdef Py_ssize_t _unusable
    cdef public bint sound
    cdef public Py_ssize_t heading_source

    cdef void imu(self, double t, vec3 gyro, vec3 accel, bint gyro_clipped, bint accel_clipped) noexcept
    cpdef void imu_batch(
        self,
        const double[:] t,
        const double[:, :] gyro,
        const double[:, :] accel,
        const unsigned char[:, :] clipped,
    ) noexcept
    cpdef void fix(self, double t, vec3 velocity, double sigma, bint vertical_known, vec3 antenna_body) noexcept
    cpdef object lasting_states(self)
    cpdef bint is_current(self) noexcept
    cpdef void judge(self) noexcept
    cdef void _begin(self) noexcept
    cdef void _step(self) noexcept
    cpdef Py_ssize_t run(
        self,
        Py_ssize_t start,
        Py_ssize_t end,
        const double[:] t,
        const double[:, :] gyro,
        const double[:, :] accel,
        const double[:, :] mag,
        const double[:, :] velocity,
        const double[:] airspeed,
        double[:, ::1] numbers,
        unsigned char[:, ::1] codes,
    ) noexcept
    cdef void _write(self, Py_ssize_t i, double[:, ::1] numbers, unsigned char[:, ::1] codes) noexcept
