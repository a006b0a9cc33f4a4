"""The table of methods. Settings, checks and the report read it, so it loads no NumPy until a method is applied."""

from __future__ import annotations

from collections.abc import Callable
from math import isfinite
from typing import TYPE_CHECKING, Literal, NamedTuple

from wrfbc.core.fields import FIELDS, Cadence

if TYPE_CHECKING:
    import numpy as np

    from wrfbc.correction.comparison import Comparison
    from wrfbc.correction.curves import Segment

SeaIce = Literal["keep", "correct", "free"]

_LEAST_OPEN_WATER = 0.3  # costs at most a quarter of itself in the monthly mean


class Curve(NamedTuple):
    """An annual curve that a method derives from the climatologies."""

    # From a field's key, a level in Pa or None, and a time of day or None: values of (months, output points).
    derive: Callable[[Comparison, str, float | None, int | None], np.ndarray]
    by_hour: bool = True  # one for each time of day, where the climatologies have that
    conserving: bool = True  # it may overshoot its monthly values, in order to keep each month's mean
    ramp: float = 1.0  # the part of the time between mid-months in which it changes; less makes rounded steps


def _difference(comparison: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
    return comparison.difference(key, level, hour)


def _centre(comparison: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
    return comparison.centre(key, level, hour)


def _ratio(comparison: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
    return comparison.ratio(key, level, hour)


def _target(comparison: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
    return comparison.mean_of(comparison.target, key)


def _borrowed(comparison: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
    return comparison.borrowed(key, level, hour)


def _base_mean(comparison: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
    return comparison.mean_of(comparison.base, key)


def _fit_odds(comparison: Comparison, key: str, level: float | None, hour: int | None) -> tuple[np.ndarray, ...]:
    """ln k of the odds scaling, the mean that it reaches, and what is left of the bias."""
    from wrfbc.physics import odds

    mean, bias = comparison.centre(key, level, hour), comparison.difference(key, level, hour)
    log_factor, reached = odds.fit(mean, bias, comparison.relative_variance(key, level, hour))
    return log_factor, reached, bias - (reached - mean)


def _odds_factor(comparison: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
    return _fit_odds(comparison, key, level, hour)[0]


def _odds_centre(comparison: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
    return _fit_odds(comparison, key, level, hour)[1]


def _odds_remainder(comparison: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
    return _fit_odds(comparison, key, level, hour)[2]


DIFFERENCE = Curve(_difference)
BORROWED = Curve(_borrowed)
CENTRE = Curve(_centre)
RATIO = Curve(_ratio, by_hour=False, conserving=False)  # so that it stays within its caps
TARGET = Curve(_target, by_hour=False)
BASE_MEAN = Curve(_base_mean, by_hour=False)
LINEAR_DIFFERENCE = Curve(_difference, conserving=False)
# A scaling cannot overshoot its bound to make up a month's mean. So each month holds its own, but for a week's ramp.
MONTHS_DIFFERENCE = Curve(_difference, ramp=0.25)
MONTHS_CENTRE = Curve(_centre, conserving=False, ramp=0.25)
ICE_DIFFERENCE = Curve(_difference, conserving=False, ramp=0.25)  # even a small overshoot would be ice in summer
ODDS_FACTOR = Curve(_odds_factor, conserving=False, ramp=0.25)
ODDS_CENTRE = Curve(_odds_centre, conserving=False, ramp=0.25)
ODDS_REMAINDER = Curve(_odds_remainder, ramp=0.25)


class Method:
    """`mean`: x + (target - base). Other methods change what they must."""

    name = "mean"
    statistics: tuple[Literal["mean", "spread"], ...] = ("mean",)  # that it needs in both climatologies
    curves: tuple[Curve, ...] = (DIFFERENCE,)
    uses_period = False  # the climatology of --period
    keeps_bounds = False  # its results need no clipping
    unsuited = ""  # what the fields are that have an obstacle

    def obstacle(self, key: str, changes: Cadence, comparison: Comparison) -> str:
        """Why it cannot serve this field, if so. That is an error if the user named the field, else it gets `mean`."""
        return ""

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        """Change the flat array `values` in place. `at` gives each of its curves at the present time."""
        from wrfbc.correction import kernels

        kernels.shift(values, *at(DIFFERENCE))


class Variance(Method):
    """The weather is first scaled about the period's mean, by the ratio of standard deviations."""

    name = "variance"
    statistics = ("mean", "spread")
    curves = (DIFFERENCE, CENTRE, RATIO)
    uses_period = True
    unsuited = "monthly, or unlike in frequency"

    def obstacle(self, key: str, changes: Cadence, comparison: Comparison) -> str:
        model, reference = comparison.base, comparison.target
        has_spread = key in model.with_spread and key in reference.with_spread and changes != "monthly"
        # Daily means vary less than instants do, by the daily cycle at least; the sea hardly has one.
        alike = model.changes[key] == reference.changes[key] or key == "SST"
        if has_spread and alike:
            return ""
        how_often = {"step": "every step", "daily": "daily", "monthly": "monthly", "never": "never"}
        return (
            f"The variance of {key} cannot be corrected: it changes {how_often[model.changes[key]]} in {model.path} "
            f"and {how_often[reference.changes[key]]} in {reference.path}."
        )

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        from wrfbc.correction import kernels

        kernels.stretch(values, at(CENTRE), at(RATIO))
        super().apply(key, values, at)


class Bounded(Method):
    """The distance from one bound is scaled: from the upper one if the mean must rise, else from the lower."""

    name = "bounded"
    curves = (MONTHS_DIFFERENCE, MONTHS_CENTRE)
    uses_period = True
    keeps_bounds = True
    unsuited = "without two bounds"

    def obstacle(self, key: str, changes: Cadence, comparison: Comparison) -> str:
        if all(map(isfinite, FIELDS[key].clip)):
            return ""
        return f"--method bounded is for RH and soil moisture: {key} does not have two bounds."

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        import numpy as np

        from wrfbc.correction import kernels

        low, high = FIELDS[key].clip
        kernels.squeeze(values, at(MONTHS_CENTRE), at(MONTHS_DIFFERENCE), np.float32(low), np.float32(high))


class Odds(Method):
    """Scale the odds of RH, which leaves saturated air saturated. `bounded` then removes the rest of the bias."""

    name = "odds"
    curves = (ODDS_FACTOR, ODDS_CENTRE, ODDS_REMAINDER)
    uses_period = True
    keeps_bounds = True
    unsuited = "not relative humidity"

    def obstacle(self, key: str, changes: Cadence, comparison: Comparison) -> str:
        return "" if FIELDS[key].name == "RH" else f"--method odds is for RH only, not for {key}."

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        import numpy as np

        from wrfbc.correction import kernels
        from wrfbc.physics import odds

        low, high = FIELDS[key].clip
        odds.scale(values, *at(ODDS_FACTOR))
        kernels.squeeze(values, at(ODDS_CENTRE), at(ODDS_REMAINDER), np.float32(low), np.float32(high))


class Ice(Method):
    """`--sea-ice correct`: too much ice is scaled down, and where there is too little, so is the open water."""

    name = "ice"
    curves = (ICE_DIFFERENCE, MONTHS_CENTRE)

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        from wrfbc.correction.kernels import value_of

        mean, change = value_of(*at(MONTHS_CENTRE)), value_of(*at(ICE_DIFFERENCE))
        # Closing the last leads of a pack by scaling would close the open sea of a future without it, too.
        gain = (change / (1 - mean).clip(_LEAST_OPEN_WATER)).clip(0, 1)
        loss = (-change / mean.clip(1e-6)).clip(0, 1)
        values += gain * (1 - values) - loss * values


class IceChange(Method):
    """The models' change in ice, for `pgw`. A curve that overshot would put ice into months that have none."""

    curves = (LINEAR_DIFFERENCE,)

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        from wrfbc.correction import kernels

        kernels.shift(values, *at(LINEAR_DIFFERENCE))


MEAN, VARIANCE, BOUNDED, ODDS, ICE, ICE_CHANGE = Method(), Variance(), Bounded(), Odds(), Ice(), IceChange()
METHODS = {method.name: method for method in (MEAN, VARIANCE, BOUNDED, ODDS)}  # those that --method takes
