"""The tables of the I2C sensors."""

from typing import Annotated, Literal

from msgspec import Meta

from ahrsd.drivers.bus_names import check_bus_name
from ahrsd.section import Section

ImuName = Literal[
    "auto",
    "none",
    "icm20689",
    "icm20948",
    "icm42688p",
    "ism330dhcx",
    "lsm6dsox",
    "lsm9ds1",
    "mpu6050",
    "mpu6500",
    "mpu9250",
    "mpu9255",
]
MagnetometerName = Literal[
    "auto",
    "none",
    "ak09916",
    "ak09918",
    "ak8963",
    "hmc5883l",
    "ist8310",
    "lis3mdl",
    "lsm9ds1-mag",
    "mmc5983ma",
    "qmc5883l",
    "qmc5883p",
]
BarometerName = Literal["auto", "none", "bme280", "bmp280", "bmp388", "bmp390"]
AirspeedName = Literal["none", "ms4525do"]
Address = Annotated[int, Meta(ge=0x08, le=0x77)]
Degrees = Annotated[float, Meta(ge=-360, le=360)]


class ImuSettings(Section, frozen=True):
    bus: Annotated[
        int | str,
        Meta(description="The I2C bus: its number or `/dev/i2c-N`. `unix:PATH` and `tcp:HOST:PORT` reach the rig's."),
    ] = 1
    chip: Annotated[
        ImuName,
        Meta(
            description="Which IMU to use. `auto` takes the first that answers; `none` suits only the gyro-free filter."
        ),
    ] = "auto"
    address: Annotated[
        Address | None, Meta(description="Its I2C address, such as 0x69. Left out, the chip's usual ones are tried.")
    ] = None
    rate: Annotated[
        float, Meta(ge=100, le=500, description="Samples a second. The chip runs at the nearest rate that it has.")
    ] = 200.0
    gyro_range: Annotated[
        Literal[250, 500, 1000, 2000], Meta(description="The fastest turn that it can measure, in degrees a second.")
    ] = 1000
    accel_range: Annotated[
        Literal[2, 4, 8, 16], Meta(description="The largest acceleration, in g. Vibration needs most of it.")
    ] = 16
    mounting: Annotated[
        tuple[Degrees, Degrees, Degrees] | None,
        Meta(
            description="Roll, pitch and heading of the chip's axes in the vehicle, in degrees. A board lying face up "
            "with its x arrow forward is [180, 0, 0]. Left out, it comes from `ahrsd calibrate level`."
        ),
    ] = None

    def __post_init__(self) -> None:
        check_bus_name(self.bus)


class MagnetometerSettings(Section, frozen=True):
    chip: Annotated[
        MagnetometerName,
        Meta(description="Which magnetometer to use. `auto` prefers a separate one to the one inside the IMU."),
    ] = "auto"
    bus: Annotated[int | str | None, Meta(description="Its I2C bus, when that is not the IMU's.")] = None
    address: Annotated[
        Address | None, Meta(description="Its I2C address. Left out, the chip's usual ones are tried.")
    ] = None
    rate: Annotated[float, Meta(ge=10, le=50, description="Readings a second.")] = 25.0

    def __post_init__(self) -> None:
        if self.bus is not None:
            check_bus_name(self.bus)


class BarometerSettings(Section, frozen=True):
    chip: Annotated[BarometerName, Meta(description="`auto` takes the first that answers.")] = "auto"
    bus: Annotated[int | str | None, Meta(description="Its I2C bus, when that is not the IMU's.")] = None
    address: Annotated[Address | None, Meta(description="Left out, 0x76 and 0x77 are tried.")] = None

    def __post_init__(self) -> None:
        if self.bus is not None:
            check_bus_name(self.bus)


class AirspeedSettings(Section, frozen=True):
    chip: Annotated[AirspeedName, Meta(description="The pitot tube's pressure sensor.")] = "ms4525do"
    bus: Annotated[int | str | None, Meta(description="Its I2C bus, when that is not the IMU's.")] = None
    address: Annotated[Address | None, Meta(description="Left out, 0x28. Some are made for 0x36 or 0x46.")] = None
    range: Annotated[
        Literal[1, 2, 5],
        Meta(description="In psi, from its part number: `001D` is 1, which reaches 105 m/s at sea level."),
    ] = 1

    def __post_init__(self) -> None:
        if self.bus is not None:
            check_bus_name(self.bus)


ChipSettings = ImuSettings | MagnetometerSettings | BarometerSettings | AirspeedSettings
