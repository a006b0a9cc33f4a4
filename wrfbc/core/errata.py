"""Published versions of CMIP6 datasets that their authors report as wrong.

The source is the ES-DOC errata service, as it stood in January 2022. A download passes these versions over. A job that
reads one gives a notice, or stops if the fault is fatal.
"""

import re
from typing import NamedTuple


class Erratum(NamedTuple):
    """One fault. Its first three parts are regular expressions."""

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
)


def find_erratum(model: str, experiment: str, member: str, table: str, variable: str, version: str) -> Erratum | None:
    """Return the erratum of a dataset, if one is known."""
    for erratum in ERRATA:
        is_its_run = re.fullmatch(erratum.run, f"{model}.{experiment}.{member}")
        is_its_variable = re.fullmatch(erratum.variables, f"{table}.{variable}")
        if is_its_run and is_its_variable and re.fullmatch(erratum.versions, version):
            return erratum
    return None
