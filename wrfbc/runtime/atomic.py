"""Safe writing: a file appears whole or not at all, and jobs that share a folder do not disturb each other."""

import errno
import os
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Fix, Remedy, spell
from wrfbc.runtime.paths import PathLike, refuse_backslash

_PARTIAL = ".wrfbc-partial"
_ABANDONED_AFTER = 6 * 3600  # seconds
_TRIAL_BYTES = 1 << 20
_NO_ROOM = {
    errno.ENOSPC: ("the disk is full", "Free some space and run the same command again."),
    errno.EDQUOT: ("your disk quota is used up", "Free some space and run the same command again."),
    errno.EFBIG: ("it is larger than a file may be here", "Raise `ulimit -f`, or write to another file system."),
}
_permit: ContextVar["WritePermit | None"] = ContextVar("permit", default=None)


@contextmanager
def atomic_path(path: PathLike, durable: bool = True) -> Iterator[Path]:
    """Yield a hidden temporary path to write to, and rename it to `path` if the block succeeds.

    A `durable` file is flushed to the disk first, so that a node's crash cannot leave an empty file under that name.
    """
    path, permit = Path(path), _permit.get()
    partial = path.with_name(_partial_name(permit.token if permit else ""))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        if durable:
            _flush(partial)
        if permit:
            permit.renew()
        os.replace(partial, path)
    except OSError as error:
        if permit:
            permit.renew()
        if error.errno in (errno.EACCES, errno.ENOENT) and os.access(path.parent, os.W_OK) and not partial.exists():
            refuse_backslash(path.parent)  # any other writer would have made the file
        _raise_if_disk_is_full(path, partial)
        raise write_error(path, error) from error
    except RuntimeError as error:
        _raise_if_disk_is_full(path, partial)
        if not str(error).startswith(("NetCDF", "No space", "File too large", "Disk quota")):
            raise
        raise WrfbcError(f"Cannot write {path}: {error}.", "The disk may be full, or `ulimit -f` too low.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _raise_if_disk_is_full(path: Path, partial: Path) -> None:
    """Raise a clear error if a failed write was due to a full disk.

    netCDF reports a full disk as "Permission denied" or "HDF error". A plain write to the same file gives the real
    cause.
    """
    try:
        with open(partial, "ab") as file:
            file.write(os.urandom(_TRIAL_BYTES))  # zeros would take no room on a disk that compresses
        _flush(partial)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise write_error(path, error) from error


def _flush(path: Path) -> None:
    with open(path, "r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
                raise


@dataclass(frozen=True)
class WritePermit:
    """A job's right to write into a folder, in the form of an empty hidden file.

    Workers test for it before they finish each output. So deleting it stops a job's workers on every node.
    """

    path: Path

    @classmethod
    def within(cls, folder: Path) -> "WritePermit":
        """Return a new permit for a folder. `issue` then creates its file."""
        return cls(folder / _partial_name(""))

    @property
    def token(self) -> str:
        """The random part of the permit's name. The job's temporary files carry it too."""
        return self.path.name.split(".")[3]

    def issue(self) -> None:
        """Create the permit's file."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch()
        except OSError as error:
            raise write_error(self.path.parent, error) from error

    def revoke(self, folders: Iterable[Path]) -> None:
        """Delete the permit, and the files that its workers have left half-written in `folders`."""
        with suppress(OSError):
            self.path.unlink()
        for folder in folders:
            remove_abandoned(folder, self)

    @contextmanager
    def required(self) -> Iterator[None]:
        """Make each `atomic_path` in the block fail if the permit has been revoked."""
        self.renew()
        earlier = _permit.set(self)
        try:
            yield
        finally:
            _permit.reset(earlier)

    def renew(self) -> None:
        """Update the permit's modification time, to show that the job is alive. Raises if it has been revoked."""
        try:
            os.utime(self.path)
        except FileNotFoundError:
            raise WrfbcError(
                f"This job may no longer write to {self.path.parent}: another has taken over with "
                f"{spell('overwrite')}, "
                f"or the worker on {socket.gethostname()} does not see that folder."
            ) from None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock that keeps other jobs from changing `path`. The lock of a killed job expires by itself."""
    from filelock import SoftFileLease  # cluster file systems often have no flock, or one for each node

    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(SoftFileLease(path.with_name(f".{path.name}.lock")))
        except OSError as error:
            raise write_error(path, error) from error
        yield


def write_error(path: Path, error: OSError) -> WrfbcError:
    """Turn the operating system's error on writing `path` into one that says what to do."""
    if error.errno in _NO_ROOM:
        cause, advice = _NO_ROOM[error.errno]
        return WrfbcError(f"Cannot write {path}: {cause} ({os.strerror(error.errno)}).", advice)
    fix: Fix = "Choose another output, or make this one writable."
    if ":" in path.name and error.errno in (errno.EINVAL, errno.ENOENT, errno.EILSEQ):
        fix = [
            "This file system seems not to allow ':' in names. Write to another.",
            Remedy("Or use {}, and link the files for metgrid.", separator="_"),
        ]
    return WrfbcError(f"Cannot write {path}: {error.strerror or error}.", fix)


def remove_abandoned(folder: Path, ended: WritePermit | None = None) -> None:
    """Delete temporary files left by killed processes, or by the workers of the job `ended`.

    Files that running jobs are still writing are left alone.
    """
    with suppress(OSError):
        for name in os.listdir(folder):
            if name.endswith(_PARTIAL) and ((ended and ended.token in name) or is_abandoned(folder / name)):
                with suppress(OSError):
                    (folder / name).unlink()


def is_abandoned(partial: Path) -> bool:
    """Return whether a temporary file or permit no longer belongs to a running process.

    A process on another node cannot be tested, so there the file's age decides.
    """
    try:
        _, host, pid, _, _ = partial.name.split(".")
        age = time.time() - partial.stat().st_mtime
        return (host == _host() and not _is_running(int(pid))) or age > _ABANDONED_AFTER
    except (FileNotFoundError, ValueError):
        return True
    except OSError:
        return False


def _partial_name(token: str) -> str:
    """Return a unique name for a temporary file, which tells the host and the process that write it."""
    return f".{_host()}.{os.getpid()}.{token}{os.urandom(6).hex()}{_PARTIAL}"


def _host() -> str:
    return socket.gethostname().replace(".", "-")


def _is_running(pid: int) -> bool:
    """Return whether a process on this host is still running."""
    if os.name != "posix":
        return True
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    with suppress(OSError):  # an orphan stays a zombie where nothing reaps it, as in many containers
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return True
