"""Finds the years of a study's warming levels, from each run's global `tas`."""

from dataclasses import replace

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Fix, Remedy
from wrfbc.pipeline.inputs import open_catalogue
from wrfbc.pipeline.settings import InputSettings
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.stores import closing_inputs
from wrfbc.sources.warming_levels import GlobalWarming, global_warming
from wrfbc.study.namelist import Archive, GlobalTas, Study
from wrfbc.study.spelling import advising_keys

HOW_TO_FETCH = [Remedy("Add {} to fetch it.", download=True), Remedy("With {}, that tells its size.", dry_run=True)]
OR_FETCH = Remedy("Or add {}, to fetch what is lacking.", download=True)


@closing_inputs()
def warming_of(
    tas: GlobalTas, archive: Archive, experiment: str, settings: InputSettings, fix: Fix = HOW_TO_FETCH
) -> GlobalWarming:
    """Return a run's global warming. `fix` says how to finish the download, where the `tas` comes from one."""
    inputs, renamed = tas.inputs, (settings.variable or {}).get("tas")
    unfinished = WrfbcError(f"{archive.uncut.folder} lacks the global tas of {experiment} to {tas.last_year}.", fix)
    if not inputs:
        folders = archive.uncut.folders_of(experiment, monthly=True)
        if not all(any(folder.glob("*.nc")) for folder in folders):
            raise unfinished
        inputs = [str(folder) for folder in folders]
    with advising_keys():
        reading = InputSettings(member=settings.member, variable={"tas": renamed} if renamed else None)
        try:
            warming = global_warming(open_catalogue(inputs, reading))
        except WrfbcError as error:
            raise WrfbcError(error.message, f"{error.fix} The key global_tas can name such files.") from None
    if not tas.inputs and warming.last_year < tas.last_year:  # or a stopped download would pass for a cool model
        raise unfinished
    return warming


def with_years(study: Study, fix: Fix = HOW_TO_FETCH) -> Study:
    """Return the study with years in place of its cases' warming levels."""
    cases = []
    for case in study.cases:
        if not case.level:
            cases.append(case)
            continue
        level, tas = case.level
        first, last = warming_of(tas, study.archive, case.experiment, case.settings, fix).required_window(level)
        log.info(f"The case {case.name} is of {first}-{last}, the years of {level:g} K.")
        cases.append(replace(case, settings=replace(case.settings, year=first, n_years=last - first + 1), level=None))
    return replace(study, cases=cases)
