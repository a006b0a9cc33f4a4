"""The three series of an adjustment."""

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Fix

ROLES = ("observed", "historical", "future")


class SeriesError(WrfbcError):
    """A fault of one series. A command adds the name of its file."""

    def __init__(self, role: str, message: str, fix: Fix = "") -> None:
        super().__init__(message, fix)
        self.role = role

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.role, self.message, self.remedies)
