"""An analytic planet, from which the synthetic model run and the synthetic reanalysis are both sampled.

Latitude and longitude are in degrees and all else in SI units; the arguments of a function broadcast together.
It shares no code with the conversion, so tests can use it as their truth.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wrfbc.core.constants import EARTH_RADIUS_KM, GRAVITY, RD, SEA_FREEZING
from wrfbc.demo import geography
from wrfbc.demo.moment import Moment

Values = Any  # a number or an array

P0 = 1e5  # Pa
_METRES_PER_KELVIN = RD / GRAVITY  # thickness of a layer one unit of ln p deep
_STRATOSPHERE = 14.0  # K warmer for each unit of ln(P0 / p)
_TWICE_OMEGA = 1.458e-4  # s-1
_WAVE_NUMBERS = (7, 5, 4)  # around the globe; one for each of a Moment's waves


class Column(NamedTuple):
    """The profiles of temperature and humidity at a place and time.

    With s = p / P0: T = t0 + t1 s + t2 s^2 - 14 ln s, and RH = 12 + moist s.
    """

    t0: Values
    t1: Values
    t2: Values
    base: Values  # the height of P0
    moist: Values

    def like(self, p: Values) -> "Column":
        """Return the Column in the precision of `p`. float32 makes large volumes several times faster."""
        dtype = np.float32 if getattr(p, "dtype", None) == np.float32 else np.float64
        return Column(*(np.asarray(part, dtype) for part in self))

    def temperature(self, p: Values) -> Values:
        s = p / P0
        return self.t0 + s * (self.t1 + s * self.t2) - _STRATOSPHERE * np.log(s)

    def relative_humidity(self, p: Values) -> Values:
        drying = np.square(np.square(500 / p))  # above 10 hPa, or the warm, thin air would be mostly vapour
        return np.clip(12 + self.moist * (p / P0), 11, 90) / (1 + drying)

    def specific_humidity(self, p: Values) -> Values:
        vapour = self.relative_humidity(p) / 100 * saturation_pressure(self.temperature(p))
        return 0.622 * vapour / (p - 0.378 * vapour)

    def varying_height(self, p: Values) -> Values:
        """The terms of the dry hydrostatic integral that differ from place to place."""
        s = p / P0
        return self.base + _METRES_PER_KELVIN * (self.t1 * (1 - s) + self.t2 / 2 * (1 - s * s) - self.t0 * np.log(s))

    def height(self, p: Values, nodes: int = 12) -> Values:
        """Return the geopotential height (m) of a pressure.

        It is exact for dry air, and vapour is added by Gauss's quadrature.
        """
        depth = np.log(P0 / p)
        virtual = 0.0
        for node, weight in zip(*np.polynomial.legendre.leggauss(nodes), strict=True):
            between = P0 * np.exp(-depth * (node + 1) / 2)
            virtual += weight / 2 * 0.61 * self.specific_humidity(between) * self.temperature(between)
        return self.varying_height(p) + _METRES_PER_KELVIN * depth * (_STRATOSPHERE * depth / 2 + virtual)

    def pressure(self, height: Values) -> Values:
        """The inverse of `height` in the lower troposphere, by Newton's method."""
        p = P0 * np.exp((self.base - height) / (_METRES_PER_KELVIN * (self.temperature(P0) - 0.003 * height)))
        for _ in range(2):
            p = p * np.exp((self.height(p, nodes=3) - height) / (_METRES_PER_KELVIN * self.temperature(p)))
        return p


@dataclass(frozen=True)
class World:
    """The synthetic planet. The defaults give its true climate, and a model of it is the same World with other
    settings.
    """

    bias: float = 0.0  # 1 gives a mean error of a few K, and errors in wind, RH, pressure, SST and soil to match
    trend: float = 0.0  # K a year, in air, sea and soil alike
    base_year: int = 1981  # the trend is zero at its start
    daily_cycle: float = 1.0  # 1 gives an amplitude of 2.5 K at sea level and 0.5 K aloft, on the equator
    weather: float = 1.0  # 1 gives a standard deviation of about 2 K at sea level in the storm tracks
    seed: int = 0  # shifts the weather

    is_land = staticmethod(geography.is_land)
    terrain = staticmethod(geography.terrain)

    def temperature(self, lat: Values, lon: Values, p: Values, time: Moment) -> Values:
        return self.column(lat, lon, time).like(p).temperature(p)

    def height(self, lat: Values, lon: Values, p: Values, time: Moment) -> Values:
        """Geopotential height, hydrostatic with the virtual temperature."""
        return self.column(lat, lon, time).height(p)

    def relative_humidity(self, lat: Values, lon: Values, p: Values, time: Moment) -> Values:
        """Per cent, over water; within 10 to 90 up to 10 hPa."""
        return self.column(lat, lon, time).like(p).relative_humidity(p)

    def specific_humidity(self, lat: Values, lon: Values, p: Values, time: Moment) -> Values:
        return self.column(lat, lon, time).like(p).specific_humidity(p)

    def wind(self, lat: Values, lon: Values, p: Values, time: Moment) -> tuple[Values, Values]:
        """Return the winds u and v (m/s): geostrophic outside the tropics, plus trade winds and the bias."""
        phi, lam, step = np.radians(np.clip(lat, -89.9, 89.9)), np.radians(lon), 0.01
        lat = np.degrees(phi)
        inverse_coriolis = np.sin(phi) / (_TWICE_OMEGA * (np.sin(phi) ** 2 + 0.1 * np.cos(phi) ** 8))
        scale = GRAVITY * inverse_coriolis / (1000 * EARTH_RADIUS_KM * np.radians(2 * step))

        def balanced(north: float, east: float, factor: Values, added: Values) -> Values:
            ahead, behind = self.column(lat + north, lon + east, time), self.column(lat - north, lon - east, time)
            slope = Column(*(factor * (a - b) for a, b in zip(ahead, behind, strict=True)))
            return slope._replace(base=slope.base + added).like(p).varying_height(p)

        error = self.bias * np.cos(phi)
        u = balanced(step, 0, -scale, -4 * np.cos(phi) ** 12 + error * (1.5 + 0.5 * time.summer))
        return u, balanced(0, step, scale / np.cos(phi), error * np.sin(lam + 1))

    def surface_pressure(self, lat: Values, lon: Values, time: Moment, terrain: Values = None) -> Values:
        """Return the pressure (Pa) on the world's own terrain, or on another.

        A terrain of 0 gives the sea-level pressure.
        """
        return self.column(lat, lon, time).pressure(self.terrain(lat, lon) if terrain is None else terrain)

    def sea_temperature(self, lat: Values, lon: Values, time: Moment) -> Values:
        """Return the SST (K), which is defined under the continents too."""
        return np.maximum(self._unfrozen_sea(lat, lon, time), SEA_FREEZING)

    def sea_ice(self, lat: Values, lon: Values, time: Moment) -> Values:
        return np.clip((SEA_FREEZING - self._unfrozen_sea(lat, lon, time)) / 2, 0, 1)

    def skin_temperature(self, lat: Values, lon: Values, time: Moment, terrain: Values = None) -> Values:
        ground, sea = self.soil_temperature(lat, lon, 0, time, terrain), self.sea_temperature(lat, lon, time)
        ice = self.sea_ice(lat, lon, time)
        return np.where(self.is_land(lat, lon), ground, sea + ice * np.minimum(ground - sea, 0))

    def soil_temperature(self, lat: Values, lon: Values, depth: float, time: Moment, terrain: Values = None) -> Values:
        """Return the soil temperature (K) at `depth` metres, which is defined under the sea too."""
        time = time.underground(depth)
        air = self.temperature(lat, lon, self.surface_pressure(lat, lon, time, terrain), time)
        return air + 0.5 + 1.5 * np.sin(np.radians(lat)) * time.summer + 0.5 * self.bias

    def soil_moisture(self, lat: Values, lon: Values, depth: float, time: Moment) -> Values:
        """Return the volumetric soil moisture at `depth` metres, which is defined under the sea too."""
        phi = np.radians(lat)
        drying = 0.04 * np.sin(phi) * time.underground(depth).summer + 0.012 * self._error(lat, lon, time)
        return 0.26 + 0.06 * np.cos(6 * phi) + 0.02 * np.tanh(depth) - drying

    def snow(self, lat: Values, lon: Values, time: Moment, terrain: Values = None) -> Values:
        """Return the snow's water equivalent (kg m-2), which is 0 over the sea."""
        frost = np.maximum(272 - self.soil_temperature(lat, lon, 0, time, terrain), 0)
        return self.is_land(lat, lon) * np.minimum(frost * (3 + 0.5 * frost), 1000)

    def column(self, lat: Values, lon: Values, time: Moment) -> Column:
        phi, lam = np.radians(lat), np.radians(lon)
        sin, cos = np.sin(phi), np.cos(phi)
        storms = sum(
            (wave.conj() * np.exp(1j * (number * lam + shift)))
            for wave, number, shift in zip(time.waves, _WAVE_NUMBERS, self._wave_shifts, strict=True)
        )
        track = self.weather * cos**2 * (0.3 + 3.4 * sin**2)
        afternoon = self.daily_cycle * cos * (time.day * np.exp(1j * (lam - np.radians(225)))).real
        error = self._error(lat, lon, time)
        climate = 13 - 24 * sin**2 - 22 * sin**4 + 9 * sin * time.summer - 10 * np.maximum(-sin, 0) ** 20
        # `deep` fades with height and changes sign at the tropopause, which closes the jet streams.
        deep = climate + 9 * geography.bump(lat, lon, geography.PLATEAU)
        shallow = 1.6 * track * np.real(storms)
        return Column(
            t0=160 - 0.35 * deep + 0.5 * afternoon + 0.4 * error + self._warming(time),
            t1=200 + 2.6 * deep + shallow + 0.6 * error,
            t2=-72 - 1.25 * deep + 2 * afternoon,
            base=110 + 45 * np.cos(2 * phi) - 30 * np.cos(6 * phi) * cos + 35 * track * np.imag(storms) - 8 * error,
            moist=52 + 7 * np.cos(6 * phi) - 3 * track * np.imag(storms) - 3 * afternoon - 2 * error,
        )

    def _error(self, lat: Values, lon: Values, time: Moment) -> Values:
        """Return the pattern that every bias follows. In K, it is the temperature bias at 1000 hPa."""
        phi, lam = np.radians(lat), np.radians(lon)
        zonal = 1.5 + np.sin(phi) * time.summer + 0.4 * time.season.imag
        return self.bias * (zonal + 1.5 * np.cos(phi) ** 2 * np.cos(2 * lam - 0.5))

    def _unfrozen_sea(self, lat: Values, lon: Values, time: Moment) -> Values:
        """Return the temperature (K) that the sea would have if it could not freeze."""
        sin = np.sin(np.radians(lat))
        climate = 301.5 - 29 * sin**2 - 5 * sin**4 + 3 * sin * time.summer
        return (
            climate + np.sin(np.radians(lon)) * (1 - sin**2) + 0.6 * self._error(lat, lon, time) + self._warming(time)
        )

    def _warming(self, time: Moment) -> Values:
        return self.trend * (time.year - self.base_year)

    @cached_property
    def _wave_shifts(self) -> np.ndarray:
        return np.random.default_rng(self.seed).uniform(0, 2 * np.pi, len(_WAVE_NUMBERS))


def dew_point(temperature: Values, relative_humidity: Values) -> Values:
    power = np.log(relative_humidity / 100 * saturation_pressure(temperature) / 611.2)
    return 273.15 + 243.5 * power / (17.67 - power)


def saturation_pressure(temperature: Values) -> Values:
    """Return the saturation vapour pressure (Pa) over water, after Bolton (1980)."""
    return 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
