"""Every noise, gate and time-out of the default filter.

A noise is a density. Other uncertainties are one sigma. A gate counts sigmas: a lower one rejects faults sooner, and
good measurements more often. The values are an aircraft's, and `_VEHICLES` has what differs for the others.
"""

import math

from ahrsd.estimators import validity
from ahrsd.estimators.base import FilterSettings

_DEGREE = math.pi / 180


class Parameters:
    def __init__(self) -> None:
        # The vehicle
        self.travels = True
        """It goes the way it points. Otherwise, without GNSS, it is taken to stay near one place"""
        self.flies = True
        """It has a wing: it banks to turn, and cannot reverse"""
        self.agility = 0.3
        """rad/s/√s: how fast its rates can change unseen. More drops the flags after shorter gaps"""
        self.top_speed = 40.0
        """m/s: how wrong the speed may be when nothing has measured it"""
        self.step = 0.0795
        """s between steps of the covariance, whatever the sample rate. Less costs time and gains little"""
        self.timeout = 1.6
        """s after which a silent source has stopped. It must outlast the interval of a 1 Hz receiver"""

        # The gyro
        self.gyro_noise = 5.5e-4
        """rad/s/√Hz, with vibration. More leans on the aiding sources, and less on the gyro"""
        self.gyro_rate_noise = 1.2e-3
        """√s: further noise in proportion to the rate, for what the scale states cannot follow"""
        self.gyro_bias = 2 * _DEGREE
        """rad/s at switch-on. More finds a large bias sooner, and delays a valid start in motion"""
        self.gyro_bias_walk = 2e-5
        """rad/s/√s"""
        self.gyro_warm_up = 0.002 * _DEGREE
        """rad/s²: the drift at switch-on, about 1°/s in the first ten minutes"""
        self.gyro_drift = 0.0005 * _DEGREE
        """rad/s²: the drift once warm, as from 1 K a minute. More shortens the time for which the gyro can coast"""
        self.drift_time = 400.0
        """s for which a drift lasts: the thermal time constant of a board in a box"""
        self.gyro_thermal = 0.03 * _DEGREE
        """rad/s/K, from the data sheets of cheap parts"""
        self.thermal_share = 0.3
        """The share of the drift that a measured temperature leaves unexplained"""
        self.gyro_rectification = 5e-5
        """rad/s of bias for each (m/s²)² of vibration"""
        self.gyro_scale = 0.007
        self.gyro_cross_axis = 0.002
        self.scale_time = 1e5
        """s for which scale errors last. Less lets them follow temperature, and forgets them in steady motion"""

        # The accelerometer
        self.accel_noise = 0.04
        """m/s²/√Hz, with vibration"""
        self.accel_force_noise = 0.0
        """√s: further noise in proportion to the load beyond 1 g"""
        self.accel_bias = 0.05
        """m/s². It looks like tilt until the vehicle turns, so it sets the tilt's sigma at rest"""
        self.accel_bias_walk = 1e-3
        """m/s²/√s. More follows rectified vibration sooner, and forgets sooner what a turn taught"""
        self.accel_bias_time = 1e4
        """s: with the walk, it bounds the sigma of a bias that nothing observes"""
        self.accel_per_gyro_drift = 5.0
        """m/s² for each rad/s: both biases follow temperature, so a drifting gyro shows a drifting accelerometer"""
        self.accel_rectification = 0.005
        """m/s² of bias for each (m/s²)² of vibration. More forgets more of the bias when the throttle moves"""
        self.accel_scale = 0.003
        self.accel_delay = 0.002
        """s"""

        # The IMU monitor
        self.silence = 0.2
        """s of unusable samples after which the flags drop"""
        self.longest_gap = 5.0
        """s: beyond this the filter aligns afresh, however steady the vehicle"""
        self.lost_angle = 0.4
        """rad: with a larger sigma an angle is not known, and a linear filter cannot find it"""

        # Rest
        self.rest_rate = 0.5 * _DEGREE
        """rad/s, and m/s² below: how far the smoothed readings may stray from their means. More takes sway for rest"""
        self.rest_force = 0.35
        self.rest_wait = 1.2
        """s of steady readings before rest is believed. Less takes the crest of a swing for rest"""
        self.rest_brief = 3.0
        """s: what a shorter first rest taught is forgotten when it ends"""
        self.rest_gate = 4.5
        self.rest_velocity_noise = 0.01
        """m/s·√s"""

        # GNSS
        self.gnss_delay = 0.1
        """s: where the delay starts from, when it is not given"""
        self.gnss_delay_sigma = 0.15
        self.gnss_delay_walk = 0.008
        """s/√s: offsets the false certainty that a steady turn gives a delay, until a change of motion shows it"""
        self.velocity_noise = 0.06
        """m/s for each fix, where the receiver does not say. The filter learns a factor on it"""
        self.velocity_error = 0.04
        """m/s: the first guess at the error that lasts from fix to fix, which is then learned"""
        self.velocity_error_time = 2.0
        """s: about what a receiver's own filter remembers"""
        self.velocity_jitter = 0.01
        """s: the first guess at the noise for each m/s² of acceleration, which is then learned"""
        self.velocity_gate = 5.0
        self.noise_learning = 0.03
        """The share by which each fix may change the learned noises. More follows interference sooner"""
        self.gnss_patience = 10.0
        """s for which a receiver that has jumped is refused. More coasts longer on the IMU"""
        self.position_noise = 1.0
        """m for each fix: the first guess, which is then learned"""
        self.position_walk = 0.4
        """m/√s: the most by which a receiver's position wanders"""
        self.blinding = 0.7
        """m/s²: with the heading unknown, more level acceleration than this says nothing of the tilt"""
        self.antenna_gate = 4.0
        self.antenna_tolerance = 1.5 * _DEGREE
        """rad, for antennas that are not quite where the configuration says"""
        self.antenna_patience = 0.7
        """s of disagreement before the filter realigns on the antennas"""
        self.antenna_jump_patience = 2.0
        """The same when it is the antennas that jumped, and four times that for a leap"""

        # The compass
        self.mag_noise = 0.15
        """µT·√s"""
        self.mag_offset = 0.5
        """µT of hard iron that calibration leaves"""
        self.mag_offset_down = 0.5
        self.mag_current = 1.0
        """µT that the vehicle's own currents add once it is under way. More trusts the compass less until it turns"""
        self.engine_vibration = 1.0
        """(m/s²)²: well above this, a change of vibration is taken for a change of throttle"""
        self.mag_delay = 0.02
        self.deviation = 0.7 * _DEGREE
        """rad: the model's error, the place's and the chip's alignment"""
        self.deviation_time = 1200.0
        """s in which a learned deviation fades"""
        self.field_wander = 0.15
        """µT by which the field differs from place to place. More makes the heading follow the compass more slowly"""
        self.strength_wander = 0.1
        """The same for its strength and dip. More learns the offset more slowly"""
        self.field_time = 60.0
        """s for which such differences last"""
        self.field_gate = 3.0
        self.field_tolerance = 2.0
        """µT of innovation, beyond what the states explain, that count as a disturbance"""
        self.shape_tolerance = 0.12
        """The share of the field by which strength and dip together may differ from what they have been"""
        self.field_patience = 3.0
        """s by which the evidence for a new field must exceed that for the old one"""
        self.field_memory = 45.0
        """s: the most evidence that a field can gather. More refuses a new place for longer"""

        # The motion models
        self.slip = 0.06
        """rad·√s: how far the direction of travel wanders from its mean. More levels more slowly without GNSS"""
        self.slip_per_force = 0.3
        """rad·√s of further slip for each m/s² sideways"""
        self.sway = 0.05
        """m/s·√s of sideways and vertical motion at any speed"""
        self.widest_slip = 0.35
        """rad between the nose and the flow beyond which the wing has stalled, or the wheels skid"""
        self.fastest_turn = 15 * _DEGREE
        """rad/s beyond which a violation is put down to the manoeuvre, and not to the estimate"""
        self.speed_walk = 0.7
        """m/s/√s. Less levels the pitch sooner without GNSS, and errs more in speeding up"""
        self.surge_time = 10.0
        """s for which an acceleration that is clearly no tilt is expected to last"""
        self.wind = 8.0
        """m/s of wind, or of current for a boat"""
        self.wind_walk = 0.3
        """m/s/√s"""
        self.mounting = 0.06
        """rad by which the sensor may sit out of square with the direction of travel"""
        self.attack_walk = 3e-3
        """rad/√s: the angle of attack follows speed and load"""
        self.axle = 0.0
        """m between the sensor and the point that does not slip sideways"""
        self.model_gate = 4.0
        self.least_speed = 10.0
        """m/s below which a wing does not fly, and a pitot tube reads mostly noise"""
        self.speed_noise = 5.0
        """m/s·√s of the airspeed or the wheel speed. Gusts of 1 m/s that last 12 s give this much"""
        self.speed_error = 2.5
        """m/s in one reading, for the gate"""
        self.speed_scale = 0.1
        """Indicated airspeed is not true airspeed, and a wheel's radius is not exact"""
        self.reach = 0.2
        """m·√s: the noise of "it is at home". More levels more slowly, and minds being carried about less"""
        self.roaming = 2.0
        """m/√s: how freely that home moves while the gyro's bias is not known. Less takes a walk for a bias"""
        self.push_time = 3.0
        """s for which a push that is clearly no tilt is expected to last. After that the tilt is in doubt"""
        self.longest_coast = 1.3 * _DEGREE
        """rad of tilt sigma until which a sensor that lost GNSS while travelling is left to coast"""

        # Divergence and validity
        self.strain_gate = 4.5
        """For the mean of the last seconds' innovations. Beyond it the filter gives way to the source"""
        self.strain_noise = 0.5 * _DEGREE
        """rad/s/√Hz, and rad/s/√s below, for each sigma beyond that gate. More mends a gyro fault sooner"""
        self.strain_walk = 0.1 * _DEGREE
        self.checkpoint_time = 10.0
        """s between copies of the calibration states. A divergence must be noticed within this time"""
        self.longest_push = 20.0
        """s for which a steady push is believed without GNSS"""
        self.tilt_limit = validity.TILT_SIGMA_LIMIT
        self.heading_limit = validity.HEADING_SIGMA_LIMIT
        self.compass_limit = 4.5 * _DEGREE
        """rad: the limit for a settled heading that rests on a calibrated compass"""


_ON_THE_SURFACE: dict[str, float] = {
    "flies": False,
    "agility": 0.2,
    "top_speed": 10.0,
    "slip_per_force": 0.01,
    "fastest_turn": 1000 * _DEGREE,
    "attack_walk": 0.0,
    "least_speed": 0.0,
    "axle": 1.0,
}
_NEAR_ONE_PLACE: dict[str, float] = {"travels": False, "flies": False, "agility": 1.5, "top_speed": 0.0}
_VEHICLES: dict[str, dict[str, float]] = {
    "aircraft": {},
    "rover": _ON_THE_SURFACE
    | {
        "speed_walk": 0.8,
        "surge_time": 20.0,
        "slip": 0.01,
        "wind": 0.0,
        "wind_walk": 0.0,
        "speed_noise": 0.05,
        "speed_error": 0.15,
        "speed_scale": 0.05,
        "field_wander": 0.5,
        "strength_wander": 0.3,
        "field_time": 30.0,
    },
    "boat": _ON_THE_SURFACE
    | {
        "speed_walk": 0.4,
        "slip": 0.2,
        "sway": 0.5,
        "wind": 1.0,
        "wind_walk": 0.03,
        "axle": 3.0,
        "speed_noise": 0.3,
        "speed_error": 0.5,
    },
    "multirotor": _NEAR_ONE_PLACE
    | {"gyro_noise": 1.5e-3, "velocity_jitter": 0.03, "reach": 5.0, "mag_current": 2.0, "longest_push": 40.0},
    "handheld": _NEAR_ONE_PLACE
    | {
        "gyro_noise": 1e-3,
        "gyro_bias": 1.2 * _DEGREE,
        "gyro_warm_up": 0.0015 * _DEGREE,
        "gyro_rate_noise": 3e-4,
        "gyro_bias_walk": 4e-5,
        "gyro_scale": 0.0025,
        "gyro_cross_axis": 0.0015,
        "accel_noise": 0.02,
        "accel_force_noise": 0.001,
        "accel_bias": 0.03,
        "accel_delay": 0.001,
        "mag_noise": 0.35,
        "mag_offset": 0.15,
        "mag_offset_down": 0.15,
        "mag_current": 0.0,
        "deviation": 1.5 * _DEGREE,
        "field_wander": 0.3,
        "strength_wander": 0.3,
        "field_time": 30.0,
        "field_tolerance": 4.0,
    },
}
_CALIBRATED_SCALE = 1 / 360
"""Calibration measures a whole turn to about a degree."""
_UNKNOWN_OFFSET = 40.0
"""µT of hard iron in a magnetometer that nobody has calibrated."""


def parameters_for(settings: FilterSettings) -> Parameters:
    """The vehicle's, with what calibration measured. Noise on a bench can only add to noise in motion."""
    parameters = Parameters()
    for name, value in _VEHICLES[settings.vehicle].items():
        setattr(parameters, name, value)
    for name in "gyro_noise", "accel_noise", "gyro_bias_walk":
        setattr(parameters, name, max(getattr(parameters, name), getattr(settings, name) or 0.0))
    if settings.accel_bias_sigma is not None:
        parameters.accel_bias = min(max(settings.accel_bias_sigma, 0.02), 0.2)
    if settings.gyro_scale_calibrated:
        parameters.gyro_scale = min(parameters.gyro_scale, _CALIBRATED_SCALE)
    if settings.mag_calibrated is False:
        parameters.mag_offset = _UNKNOWN_OFFSET
    if settings.mag_calibrated is False or not settings.mag_vertical_observed:
        parameters.mag_offset_down = _UNKNOWN_OFFSET
    if settings.gnss_delay is not None:
        parameters.gnss_delay, parameters.gnss_delay_sigma = settings.gnss_delay, 0.0
    return parameters
