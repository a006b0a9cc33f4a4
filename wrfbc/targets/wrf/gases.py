"""WRF's tables of greenhouse gases, and which one a scenario needs. They are the same in WRF 4.3.3 and 4.7.1."""

import re
from pathlib import Path
from typing import NamedTuple

from wrfbc.runtime.paths import read_text

GAS_FILE = "CAMtr_volume_mixing_ratio"
SHIPPED = ("SSP245", "RCP8.5")  # what that name is linked to from WRF 4.4 on, and before
READERS = (1, 3, 4, 24)  # the values of ra_lw_physics that use it: RRTM, CAM, RRTMG and fast RRTMG
FOR_WARMED_FILES = f"WRF takes its gases by the date: give these years the future's values in a copy of {GAS_FILE}"
_MOST_BYTES = 1_000_000
_SURELY_A_SCENARIO = 2030  # earlier years may be a reanalysis's


class Gases(NamedTuple):
    """One of WRF's gas tables."""

    suffix: str
    co2_in_2100: float  # ppm. It tells a copy's scenario, which its header does not: RCP6's says RCP8.5


GASES = {
    "ssp119": Gases("SSP119", 393.506),
    "ssp126": Gases("SSP126", 445.625),
    "ssp245": Gases("SSP245", 602.782),
    "ssp370": Gases("SSP370", 867.191),
    "ssp585": Gases("SSP585", 1135.210),
    "rcp45": Gases("RCP4.5", 538.358),
    "rcp60": Gases("RCP6", 669.723),
    "rcp85": Gases("RCP8.5", 935.874),
    "sresa1b": Gases("A1B", 717.0),
    "sresa2": Gases("A2", 856.0),
}


def forcing(experiment: str, scenario: str) -> str:
    """Return the name of a run's gas forcing: its scenario, or an idealised experiment such as abrupt-4xCO2."""
    if re.search(r"-(nat|aer|sol|volc|co2|strato3|totalo3)\b", experiment.lower()):  # DAMIP's have one forcing alone
        return experiment
    if found := re.search(r"scen7-[a-z]+", experiment.lower()):  # CMIP7's, for which WRF has no table
        return found[0]
    if not scenario and re.search("co2|picontrol|^sres|^lgm", experiment.lower()):
        return experiment
    return scenario


def needs_own_gases(scenario: str, year: int) -> bool:
    """Return whether a run up to this year needs its scenario's table. All tables hold the observed past."""
    if scenario in ("", "historical"):
        return False
    if scenario.startswith("ssp"):
        return year >= 2015
    if scenario.startswith("scen7-"):
        return year >= 2022
    if scenario.startswith("rcp"):
        return year >= 2006
    return True


def is_unnamed_future(scenarios: set[str], year: int) -> bool:
    """Return whether the dates are in the future, though no input names a scenario."""
    return not any(scenarios) and year >= _SURELY_A_SCENARIO


def how_to_get(scenario: str) -> str:
    """Return what to do in WRF's run folder to get a scenario's gases."""
    if scenario in GASES:
        return f"ln -sf {GAS_FILE}.{GASES[scenario].suffix} {GAS_FILE}"
    return f"WRF has no gas file for {scenario}, so replace the link {GAS_FILE} by a file of its yearly values"


def suffix_of(path: Path) -> str:
    """Identify which of WRF's tables a file is, by its CO2 in 2100; empty for any other."""
    row = re.search(r"(?m)^2100 +(\d+\.\d*)", read_text(path, _MOST_BYTES, errors="replace"))
    for gases in GASES.values():
        if row and float(row[1]) == gases.co2_in_2100:
            return gases.suffix
    return ""
