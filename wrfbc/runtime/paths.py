"""Finding input files, and reading text as editors and spreadsheets save it."""

import codecs
import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from wrfbc.core.errors import WrfbcError, abridged, read_error

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_list(paths: Paths) -> list[PathLike]:
    """Return one path or several as a list."""
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def is_address(name: PathLike) -> bool:
    """Return whether a name is a URL, such as gs://bucket/store or https://host/store."""
    return isinstance(name, str) and bool(re.match(r"\s*[a-z][a-z0-9+]+://", name))


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (".zgroup", ".zmetadata", "zarr.json"))


def expand_inputs(inputs: Paths) -> list[Path]:
    """Expand file names, folders and globs into a sorted list of files, each listed once.

    Folders are searched recursively, without hidden entries. A Zarr store counts as one file.
    """
    files: dict[tuple[str, str], Path] = {}
    absent = []
    for entry in (os.fspath(path) for path in as_list(inputs)):
        entry = entry if os.path.exists(entry) else os.path.expanduser(entry)  # the shell leaves a quoted ~ alone
        matches = [entry] if os.path.exists(entry) else sorted(glob.glob(entry, recursive=True))
        found: list[Path] = []
        for match in matches:
            found += _walk(Path(match), set())
        if not found:
            absent.append(entry)
        for file in found:
            # A link of another name counts by itself: metgrid takes an intermediate file's date from its name.
            files.setdefault((os.path.realpath(file), file.name), file)
    if absent:
        raise WrfbcError(f"No file found at {abridged(absent)}.", "Check the path; quote a glob.")
    return sorted(files.values())


def _walk(path: Path, seen: set[str]) -> Iterator[Path]:
    """Yield the files under a path. `seen` holds the folders already visited, since links may form a loop."""
    if path.is_file() or is_zarr(path):
        yield path
    elif not path.exists():
        raise WrfbcError(f"{path} is a link to a file that does not exist.")
    elif path.is_dir() and os.path.realpath(path) not in seen:
        seen.add(os.path.realpath(path))
        try:
            names = sorted(os.listdir(path))
        except OSError as error:
            raise WrfbcError(f"Cannot read the folder {path}: {error.strerror}.") from None
        for name in names:
            if not name.startswith("."):
                yield from _walk(path / name, seen)


def refuse_to_replace(output: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise an error if the output is one of the inputs. No option allows that."""
    if os.path.exists(output) and any(os.path.exists(path) and os.path.samefile(output, path) for path in inputs):
        raise WrfbcError(f"{output} is one of the inputs, and would be replaced.", "Choose another output.")


def refuse_backslash(path: PathLike) -> None:
    """Raise an error if a NetCDF file's path has a backslash, which the netCDF library takes for a slash."""
    if os.sep == "/" and "\\" in os.fspath(path):
        raise WrfbcError(
            f"The netCDF library cannot use {path}, because it takes the backslash for a slash.",
            "Rename the file or folder, or reach it through a link without a backslash.",
        )


def read_text(path: PathLike, limit: int, encoding: str | None = None, errors: str = "strict") -> str:
    """Read a text file of at most `limit` bytes, in UTF-8, UTF-16 or UTF-32, and normalise its newlines."""
    try:
        with Path(path).open("rb") as file:
            data = b""
            while len(data) <= limit and (block := file.read(1 << 24)):
                data += block
    except OSError as error:
        raise read_error(path, error) from None
    if len(data) > limit:
        raise WrfbcError(f"{path} is larger than the limit of {limit:,} bytes for such a file.")
    encoding = encoding or _encoding_of(data)
    try:
        text = data.decode(encoding, errors)
    except LookupError:
        raise WrfbcError(f"'{encoding}' is not a text encoding.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise WrfbcError(f"{path}, line {line}: the text is not valid {encoding}.", "Save it as UTF-8.") from None
    if "\0" in text:
        raise WrfbcError(f"{path} is not a text file.")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(data: bytes) -> str:
    """Detect a Unicode encoding from the byte-order mark, or from the pattern of zero bytes."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if len(data) >= 4 and data[1] == data[3] == 0 and data[0]:
        return "utf-16-le"
    if len(data) >= 4 and data[0] == data[2] == 0 and data[1]:
        return "utf-16-be"
    return "utf-8"
