cimport cython

@cython.final
cdef class Parameters:
    cdef public bint travels, flies
    cdef public double agility, top_speed, step, timeout, gyro_noise, gyro_rate_noise, gyro_bias, gyro_bias_walk
    cdef public double gyro_warm_up, gyro_drift, drift_time, gyro_thermal, thermal_share, gyro_rectification
    cdef public double gyro_scale, gyro_cross_axis, scale_time, accel_noise, accel_force_noise, accel_bias
    cdef public double accel_bias_walk, accel_bias_time, accel_per_gyro_drift, accel_rectification, accel_scale
    cdef public double accel_delay, silence, longest_gap, lost_angle, rest_rate, rest_force, rest_wait, rest_brief
    cdef public double rest_gate, rest_velocity_noise, gnss_delay, gnss_delay_sigma, gnss_delay_walk, velocity_noise
    cdef public double velocity_error, velocity_error_time, velocity_jitter, velocity_gate, noise_learning
    cdef public double gnss_patience, position_noise, position_walk, blinding, antenna_gate, antenna_tolerance
    cdef public double antenna_patience, antenna_jump_patience, mag_noise, mag_offset, mag_offset_down, mag_current
    cdef public double engine_vibration, mag_delay, deviation, deviation_time, field_wander, strength_wander
    cdef public double field_time, field_gate, field_tolerance, shape_tolerance, field_patience, field_memory, slip
    cdef public double slip_per_force, sway, widest_slip, fastest_turn, speed_walk, surge_time, wind, wind_walk
    cdef public double mounting, attack_walk, axle, model_gate, least_speed, speed_noise, speed_error, speed_scale
    cdef public double reach, roaming, push_time, longest_coast, strain_gate, strain_noise, strain_walk
    cdef public double checkpoint_time, longest_push, tilt_limit, heading_limit, compass_limit
