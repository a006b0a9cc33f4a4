"""Published versions of CMIP6 datasets that their authors report as wrong.

The source is the ES-DOC errata service, as it stood in January 2022. A download passes these versions over. A job that
reads one gives a notice, or stops if the fault is fatal.
"""

import re
from typing import NamedTuple


class Erratum(NamedTuple):
    """One fault. Its first three parts are regular expressions, but `versions` may also be "up to vYYYYMMDD"."""

    run: str  # for model.experiment.member
    variables: str  # for table.variable
    versions: str
    fault: str
    fatal: bool = False


# Each comment gives the start of the erratum's identifier.
ERRATA = (
    # 0ec4a5be
    Erratum(
        r"MPI-ESM1-2-(HR|LR)\.(historical|piControl|amip|1pctCO2|abrupt-4xCO2)\.\w+"
        r"|MPI-ESM1-2-LR\.ssp\d+\.r([1-9]|10)i1p1f1",
        r"6hrLev\.(ua|va)|6hrPlevPt\.(ua|va|ta|psl|hus|zg)",
        "v20190710",
        "6-hour means in place of instants",
    ),
    # a187553a and 3e017cd9
    Erratum(
        r"EC-Earth3\.[\w-]+\.r1i1p1f1",
        r"\w+\.(tsl|mrsol|mrsos|snw)",
        "v20200310",
        "wrong soil and snow along coasts, which v20210324 mends",
    ),
    # 7ba05ce5
    Erratum(r"ACCESS-CM2\.[\w-]+\.r1i1p1f1", r"6hrLev\.ta", "v20191108", "zeros on the lowest levels", fatal=True),
    # 9520e7d1
    Erratum(r"NorESM2-MM\.historical\.r2i1p1f1", r"6hrLev\.ps", "v20200218", "some corrupt files"),
    # 694b5b6e, ccd4bdb0 and fc248c5d
    Erratum(
        r"IITM-ESM\.(historical|ssp370|ssp585)\.r1i1p1f1",
        r"6hrLev\.(ta|ua|va|hus)",
        "v20191226|v20200915",
        "an error in processing",
        fatal=True,
    ),
    # 0b9d744d
    Erratum(
        r"NorESM2-(LM|MM)\.(?!abrupt-4xCO2\.)[\w-]+\.\w+",
        r"fx\.sftlf",
        "up to v20191108",
        "a land fraction that abrupt-4xCO2's replaces",
    ),
    # b53253df and 90cac29b
    Erratum(r"CNRM-ESM2-1\.ssp(370|585)\.\w+", r"\w+\.\w+", "v20190328", "variables that do not fit each other"),
    # 5989ecb4, 840c43ad and f344e136, which withdraw the ocean's files of these versions too
    Erratum(
        r"EC-Earth3(-Veg)?\.[\w-]+\.\w+",
        r"\w+\.\w+",
        "up to v20191130",
        "the atmosphere's longitudes half a cell too far east",
    ),
)
MASK_FROM = {"NorESM2-LM": "abrupt-4xCO2", "NorESM2-MM": "abrupt-4xCO2"}  # by 0b9d744d, whose sftlf to take


def find_erratum(model: str, experiment: str, member: str, table: str, variable: str, version: str) -> Erratum | None:
    """Return the erratum of a dataset, if one is known."""
    for erratum in ERRATA:
        is_its_run = re.fullmatch(erratum.run, f"{model}.{experiment}.{member}")
        is_its_variable = re.fullmatch(erratum.variables, f"{table}.{variable}")
        if is_its_run and is_its_variable and _is_among(version, erratum.versions):
            return erratum
    return None


def _is_among(version: str, versions: str) -> bool:
    if versions.startswith("up to "):
        return bool(re.fullmatch(r"v\d{8}", version)) and version <= versions.removeprefix("up to ")
    return bool(re.fullmatch(versions, version))
