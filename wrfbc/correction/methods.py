"""The correction methods that `--method` chooses from, and the annual curves that each needs.

The command line reads this table, so NumPy is imported only when a method is applied.
"""

from __future__ import annotations

from collections.abc import Callable
from math import isfinite
from typing import TYPE_CHECKING, Literal

from wrfbc.core.fields import FIELDS, Cadence
from wrfbc.core.remedies import spell
from wrfbc.correction.curve import Curve, Segment

if TYPE_CHECKING:
    import numpy as np

    from wrfbc.correction.comparison import Comparison


SeaIce = Literal["keep", "correct", "free"]

_LEAST_OPEN_WATER = 0.3  # costs at most a quarter of itself in the monthly mean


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
    """Return ln k of the odds scaling, the mean RH that it reaches, and the bias that is then left."""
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
TARGET_MEAN = Curve(_target, by_hour=False)
BASE_MEAN = Curve(_base_mean, by_hour=False)
LINEAR_DIFFERENCE = Curve(_difference, conserving=False)
# A scaling cannot overshoot its bound to make up a month's mean. So these hold each month's value, with a week's ramp.
STEPPED_DIFFERENCE = Curve(_difference, ramp=0.25)
STEPPED_CENTRE = Curve(_centre, conserving=False, ramp=0.25)
ICE_DIFFERENCE = Curve(_difference, conserving=False, ramp=0.25)  # even a small overshoot would be ice in summer
ODDS_FACTOR = Curve(_odds_factor, conserving=False, ramp=0.25)
ODDS_CENTRE = Curve(_odds_centre, conserving=False, ramp=0.25)
ODDS_REMAINDER = Curve(_odds_remainder, ramp=0.25)


class Method:
    """The `mean` method, and the base of all others: corrected = x + (reference mean - model mean).

    This is the method of Bruyere et al. (2015, NCAR/TN-515+STR). Callers know a method only by the attributes below.
    """

    name = "mean"
    statistics: tuple[Literal["mean", "spread"], ...] = ("mean",)  # that it needs in both climatologies
    curves: tuple[Curve, ...] = (DIFFERENCE,)
    uses_period = False  # it works about the mean of the years being corrected, which --period gives
    keeps_bounds = False  # its results need no clipping; with RH, the stratosphere then keeps its vapour
    scales_anomalies = False  # it changes the weather's strength, so heights must be rebuilt from the temperatures
    unsuited = ""  # describes the fields that it cannot correct, to follow "they are"

    def why_unsuitable(self, key: str, changes: Cadence, comparison: Comparison) -> str:
        """Return why the method cannot correct this field; empty if it can.

        If the user named the field, that is an error. Otherwise the field gets the `mean` method.
        """
        return ""

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        """Correct the flat array `values` in place. `at` gives any of the method's curves at the present time."""
        from wrfbc.correction import kernels

        kernels.shift(values, *at(DIFFERENCE))


class Variance(Method):
    """Scale the anomalies by the ratio r of the standard deviations, and then correct the mean.

    corrected = x + (r - 1) (x - period mean) + (reference mean - model mean)
    """

    name = "variance"
    statistics = ("mean", "spread")
    curves = (DIFFERENCE, CENTRE, RATIO)
    uses_period = True
    scales_anomalies = True
    unsuited = "monthly, or unlike in frequency"

    def why_unsuitable(self, key: str, changes: Cadence, comparison: Comparison) -> str:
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

        kernels.scale_anomalies(values, at(CENTRE), at(RATIO))
        super().apply(key, values, at)


class Bounded(Method):
    """Scale the distance from a bound: from the upper one if the mean must rise, and else from the lower.

    drier:    corrected = x reference / model
    moister:  corrected = 100 - (100 - x) (100 - reference) / (100 - model)
    """

    name = "bounded"
    curves = (STEPPED_DIFFERENCE, STEPPED_CENTRE)
    uses_period = True
    keeps_bounds = True
    unsuited = "without two bounds"

    def why_unsuitable(self, key: str, changes: Cadence, comparison: Comparison) -> str:
        if all(map(isfinite, FIELDS[key].clip)):
            return ""
        return f"{spell('method', self.name)} is for RH and soil moisture: {key} does not have two bounds."

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        import numpy as np

        from wrfbc.correction import kernels

        low, high = FIELDS[key].clip
        kernels.scale_towards_bound(
            values, at(STEPPED_CENTRE), at(STEPPED_DIFFERENCE), np.float32(low), np.float32(high)
        )


class Odds(Method):
    """Scale the odds of RH, which leaves saturated air saturated. `bounded` then removes the rest of the bias."""

    name = "odds"
    curves = (ODDS_FACTOR, ODDS_CENTRE, ODDS_REMAINDER)
    uses_period = True
    keeps_bounds = True
    unsuited = "not relative humidity"

    def why_unsuitable(self, key: str, changes: Cadence, comparison: Comparison) -> str:
        return "" if FIELDS[key].name == "RH" else f"{spell('method', self.name)} is for RH only, not for {key}."

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        import numpy as np

        from wrfbc.correction import kernels
        from wrfbc.physics import odds

        low, high = FIELDS[key].clip
        odds.scale(values, *at(ODDS_FACTOR))
        kernels.scale_towards_bound(values, at(ODDS_CENTRE), at(ODDS_REMAINDER), np.float32(low), np.float32(high))


class Ice(Method):
    """The method of `--sea-ice correct`: scale down the ice where there is too much, and else the open water."""

    name = "ice"
    curves = (ICE_DIFFERENCE, STEPPED_CENTRE)

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        from wrfbc.correction.kernels import value_of

        mean, change = value_of(*at(STEPPED_CENTRE)), value_of(*at(ICE_DIFFERENCE))
        # Closing the last leads of a pack by scaling would close the open sea of a future without it, too.
        gain = (change / (1 - mean).clip(_LEAST_OPEN_WATER)).clip(0, 1)
        loss = (-change / mean.clip(1e-6)).clip(0, 1)
        values += gain * (1 - values) - loss * values


class IceChange(Method):
    """Add the models' change in ice, for `pgw`. The curve is linear, since an overshoot would give ice in summer."""

    curves = (LINEAR_DIFFERENCE,)

    def apply(self, key: str, values: np.ndarray, at: Callable[[Curve], Segment]) -> None:
        from wrfbc.correction import kernels

        kernels.shift(values, *at(LINEAR_DIFFERENCE))


MEAN, VARIANCE, BOUNDED, ODDS, ICE, ICE_CHANGE = Method(), Variance(), Bounded(), Odds(), Ice(), IceChange()
METHODS = {method.name: method for method in (MEAN, VARIANCE, BOUNDED, ODDS)}  # those that --method takes
