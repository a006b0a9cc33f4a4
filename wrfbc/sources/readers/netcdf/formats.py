"""Opens a NetCDF file, classic or NetCDF-4."""

from pathlib import Path

from wrfbc.core.errors import WrfbcError
from wrfbc.sources.readers.cf.dataset import DamagedFile, Dataset
from wrfbc.sources.readers.netcdf.classic import SIGNATURES, ClassicDataset

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # a user block may come first
HEAD_BYTES = _HDF5_OFFSETS[-1] + len(_HDF5)


def is_netcdf(head: bytes) -> bool:
    """Return whether a file's first HEAD_BYTES are those of NetCDF."""
    return head.startswith(SIGNATURES) or any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS)


def open_netcdf(path: Path) -> Dataset:
    """Open a NetCDF file with the reader for its format, or raise an error that says what the file is."""
    try:
        with path.open("rb") as file:
            start = file.read(HEAD_BYTES)
        if start.startswith(SIGNATURES):
            return ClassicDataset(path)
    except OSError as error:
        raise WrfbcError(f"Cannot read {path}: {error.strerror}.") from None
    if not is_netcdf(start):
        if not start:
            raise DamagedFile.at(path, "is empty")
        if start.lstrip().startswith(b"<"):
            raise DamagedFile.at(path, "is a web page, not NetCDF")
        raise DamagedFile.at(path, "is not NetCDF")
    from wrfbc.sources.readers.netcdf.hdf5 import Hdf5Dataset

    return Hdf5Dataset(path)
