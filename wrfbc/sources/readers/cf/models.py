"""The table of models: how to recognise which program wrote a file, its conventions, and fixes to its header.

The same name means different things to different programs. Other modules ask for a convention, not for the program,
unless they are about one centre, as ecmwf.py is.
"""

import re
from dataclasses import dataclass, replace
from typing import Literal

from wrfbc.core.calendars import DAY
from wrfbc.core.quantities import QUANTITIES
from wrfbc.sources.readers.cf import reanalyses
from wrfbc.sources.readers.cf.dataset import Dataset
from wrfbc.sources.readers.cf.depths import notice_top_soil
from wrfbc.sources.readers.cf.fixes import (
    Caution,
    Fix,
    RebuildHeightCoefficient,
    SetAttribute,
    SetUnits,
    flip_reversed_bounds,
)
from wrfbc.sources.readers.variable import Origin, RhPhase


@dataclass(frozen=True)
class Model:
    """A program that writes input files: how to recognise them, and how to read them."""

    name: str

    # How to recognise its files.
    source_id: str = ""  # a pattern for the name that CMIP gives it
    described_as: str = ""  # a pattern in the attribute source or title, or in a variable's `dataset`
    named_like: re.Pattern[str] | None = None  # the name of a variable, now or originally
    only_it_writes: str = ""  # names of variables

    # Its habits.
    stamps_means_at: Literal["end", "middle", "start", ""] = ""  # where a file without bounds has them
    bounds_for_instants: bool = False  # and marks every mean, so that unmarked values are instants
    mars_streams: bool = False  # its times follow ECMWF's streams of analyses and monthly means
    one_variable_a_file: bool = False  # so that the others in a file are sampled as that one is
    usual_step: int = 0  # seconds, where its files do not say
    rh_phase: RhPhase = "unknown"  # of RH in the upper air
    quantities: tuple[str, ...] = ()  # if any, all it gives: it also writes its forcing, under the atmosphere's names
    own_names: tuple[str, ...] = ()  # in the quantity table, but meaning that quantity in this model's files only
    names_run_in: Literal["case", "title", "cmip"] = "case"

    fixes: tuple[Fix, ...] = ()


def _over(surface: str) -> tuple[str, ...]:
    """Return the quantities that belong to the land, or to the sea."""
    return tuple(key for key, quantity in QUANTITIES.items() if quantity.over == surface)


UNKNOWN = Model("unknown")
CMOR = Model("CMOR", stamps_means_at="middle", one_variable_a_file=True, names_run_in="cmip")
ECMWF = Model("ECMWF", stamps_means_at="start", mars_streams=True, rh_phase="ecmwf", fixes=(reanalyses.read_cds_names,))
CAM = Model(
    "CAM",
    described_as=r"^[CE]AM\b|E3SM Atmosphere|CCM History",
    only_it_writes="ndcur nsteph",
    stamps_means_at="end",
    bounds_for_instants=True,
    fixes=(SetAttribute("RHREFHT", "units", "%", where_it_is="fraction"),),
)


def _cmip(source_id: str, *fixes: Fix) -> Model:
    """Return the table's row for a CMIP model that needs these fixes."""
    return replace(CMOR, name=source_id, source_id=source_id, fixes=fixes)


def _fraction_as_percent(variable: str) -> Fix:
    """Return the fix for a fraction whose units say percent."""
    return SetUnits(variable, "%", "1", peak=(0, 1.01))


MODELS = (
    CAM,
    Model(
        "CLM",
        described_as=r"\b[CE]LM\d*\b|Land Model|Terrestrial Systems Model",
        only_it_writes="levgrnd mcdate",
        stamps_means_at="end",
        bounds_for_instants=True,
        quantities=_over("land"),
    ),
    Model(
        "POP",
        described_as=r"\bPOP\d?\b",
        only_it_writes="KMT z_t TLONG",
        stamps_means_at="end",
        quantities=_over("sea"),
        names_run_in="title",
    ),
    Model(
        "CICE",
        described_as=r"\bCICE",
        only_it_writes="tmask TLON",
        stamps_means_at="end",
        quantities=("siconc",),
        names_run_in="title",
    ),
    Model(
        "OISST",
        described_as=r"OI-?V2|OISST|Optimum Interpolation",
        stamps_means_at="start",
        usual_step=DAY,
        own_names=("ice",),
    ),
    Model(
        "NCEP R1 and R2, from NOAA PSL",
        described_as=r"(NMC|NCEP([/-](DOE|NCAR))?( AMIP-II)?) [Rr]eanalysis",
        stamps_means_at="start",
        fixes=(reanalyses.read_psl_names,),
    ),
    Model(
        "JRA-55, from NCAR",
        named_like=reanalyses.JRA_55_NAME,
        stamps_means_at="start",
        mars_streams=True,  # NCL names its monthly means as it does ERA-Interim's
        fixes=(reanalyses.read_jra_55_names,),
    ),
    Model(
        "JRA-3Q, from NCAR",
        named_like=reanalyses.JRA_3Q_NAME,
        stamps_means_at="start",
        fixes=(reanalyses.read_jra_3q_names,),
    ),
    Model(
        "MERRA-2",
        described_as=r"^MERRA-?2\b",
        only_it_writes="TSKINWTR SNOMAS FRLANDICE",
        stamps_means_at="start",  # its monthly means; the name of a collection tells of the hourly ones
        own_names=("FRLAND", "SFMC", "RZMC", *(f"TSOIL{layer}" for layer in "123456")),
        fixes=(reanalyses.read_merra_names,),
    ),
    # The faults below are those that ESMValCore lists under each model's name, in cmor/_fixes/cmip5 and cmip6.
    # ACCESS's flat levels follow from the coefficients that it gives, which are UKESM's and HadGEM2's.
    _cmip("ACCESS-CM2", RebuildHeightCoefficient(flat=17699.2)),
    _cmip("ACCESS-ESM1-5", RebuildHeightCoefficient(flat=17507.2)),
    _cmip("EC-EARTH", _fraction_as_percent("sic"), _fraction_as_percent("sftlf")),
    _cmip("EC-Earth3(-Veg)?", _fraction_as_percent("siconca")),
    _cmip("FGOALS-f3-L", _fraction_as_percent("sftlf")),
    _cmip("GFDL-CM2[p.]1", SetUnits("tos", "K", "degC", peak=(-3, 50))),
    _cmip("GISS-E2-1-G(-CC)?", SetUnits("tos", "degC", "K", peak=(260, 330))),
    _cmip("MIROC5", Caution("snw", "MIROC5's snw is reported to be 100 times too small; it is read as it is.")),
)
OWN_NAMES = {name for model in MODELS for name in model.own_names}

# Faults that the file itself shows, whichever model it is of.
_GENERAL_FIXES: tuple[Fix, ...] = (flip_reversed_bounds, notice_top_soil)

_ECMWF_TEXT = re.compile(r"grib_to_netcdf|ECMWF|European Centre|\bERA-?(5|I)", re.IGNORECASE)
_ECMWF_NAMES = re.compile(
    r"[tuvqrz]|t2m|d2m|[uv]10|sp|msl|skt|lsm|sd|ci|(stl|swvl)[1-4]|VAR_\w+|utc_date|\w+_GDS\d_\w+"
)
_CDS_NAMES = {name for name in reanalyses.CDS_NAMES if re.search(r"^\d|component|at_surface", name)}


def model_of(dataset: Dataset) -> Model:
    """Recognise the program that wrote a file, by the surest sign that it has."""
    source_id = dataset.text("source_id") or dataset.text("model_id")
    for model in MODELS:
        if model.source_id and re.fullmatch(model.source_id, source_id):
            return model
    if "table_id" in dataset.attributes or "experiment_id" in dataset.attributes:
        return CMOR
    descriptions = [dataset.text(attribute) for attribute in ("source", "title", "Title")]
    descriptions += [array.text("dataset") for array in dataset.arrays.values()]
    for description in filter(None, descriptions):
        for model in MODELS:
            if model.described_as and re.search(model.described_as, description):
                return model
    names = [array.text("orig_name") or name for name, array in dataset.arrays.items()]
    for model in MODELS:
        if model.named_like and any(map(model.named_like.fullmatch, names)):
            return model
    if "hyam" in dataset.arrays and not {"T", "U", "V", "Q", "PS"}.isdisjoint(dataset.arrays):
        return CAM
    for model in MODELS:
        if any(name in dataset.arrays for name in model.only_it_writes.split()):
            return model
    return ECMWF if _is_ecmwf(dataset) else UNKNOWN


def _is_ecmwf(dataset: Dataset) -> bool:
    """Return whether a file comes from ECMWF or the Climate Data Store."""
    centre = dataset.text("GRIB_centre")
    if centre:
        return centre == "ecmf"
    if not _CDS_NAMES.isdisjoint(dataset.arrays):
        return True
    for name, short_name in reanalyses.CDS_NAMES.items():  # others use these plain words too, but not both names
        if name in dataset.arrays and dataset.arrays[name].text("short_name") == short_name:
            return True
    about = " ".join(map(dataset.text, ("history", "institution", "DATA_SOURCE")))
    return bool(_ECMWF_TEXT.search(about)) or any(map(_ECMWF_NAMES.fullmatch, dataset.arrays))


def apply_fixes(dataset: Dataset, model: Model) -> list[str]:
    """Mend the header before it is interpreted. Returns a notice for each fix that applied."""
    notices = [fix(dataset) for fix in (*model.fixes, *_GENERAL_FIXES)]
    return [notice for notice in notices if notice]


def origin_of(dataset: Dataset, model: Model) -> Origin:
    """Read the model, experiment and member from a file's attributes."""
    text = dataset.text
    case = text("case")
    if model.names_run_in == "title":
        if not case and " " not in text("title"):  # CESM puts the case's name there, and others a sentence
            case = text("title")
        return Origin(experiment=case)
    case = case or text("case_id")  # as CLM calls it
    if model.names_run_in == "case" and case:  # E3SM's source_id is a commit, not a model
        return Origin(experiment=case)
    member = text("variant_label")
    if not member and text("realization"):
        member = f"r{text('realization')}i{text('initialization_method') or 1}p{text('physics_version') or 1}"
    return Origin(text("source_id") or text("model_id"), text("experiment_id"), member)
