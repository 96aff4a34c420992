from ahrsd cimport vectors
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Kalman, Transition
from ahrsd.estimators.mekf.core.strapdown cimport Strapdown
from ahrsd.estimators.mekf.parameters cimport Parameters
from ahrsd.vectors cimport mat3, vec3

cdef void start(Kalman kalman, Parameters parameters) noexcept
cdef void add_imu_errors(Transition transition, Strapdown strapdown, mat3 frame, double dt, double warming) noexcept
cdef void add_rotation(Transition transition, Py_ssize_t target, vec3 change, bint with_heading) noexcept
cdef void add_process_noise(
    Kalman kalman, Parameters parameters, Strapdown strapdown, double dt, double gravity
) noexcept
