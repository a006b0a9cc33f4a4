"""`wrfbc.download`: the public function for CMIP6 and ERA5."""

from wrfbc.archives.cds.era5 import download_era5
from wrfbc.archives.cds.settings import Era5Settings
from wrfbc.archives.esgf.download import download_cmip6
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.pipeline.outcome import Outcome


def download(settings: Cmip6Settings | Era5Settings) -> Outcome:
    """Fetch a CMIP6 or CMIP7 model's files from ESGF, or ERA5 from the Climate Data Store.

    Only what the folder lacks is fetched, and a stopped call resumes.

    Args:
        settings: What to fetch, and where to. Its class tells the archive.

    Returns:
        The files, how many of them were there already, and the bytes that the others take to transfer.

    Raises:
        WrfbcError: The archive lacks something, which is found before any transfer; a file could not be fetched; or
            the folder holds another download.

    Examples:
        >>> outcome = wrfbc.download(wrfbc.Era5Settings(years=(1981, 1981), out="ERA5", dry_run=True))
        >>> [path.name for path in outcome.files]
        ['era5_pressure-levels_1981.grib', 'era5_single-levels_1981.grib']
    """
    if isinstance(settings, Cmip6Settings):
        return download_cmip6(settings)
    if isinstance(settings, Era5Settings):
        return download_era5(settings)
    raise TypeError(f"download takes Cmip6Settings or Era5Settings, not {type(settings).__name__}.")
