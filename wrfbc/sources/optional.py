"""Keeps a fault in an optional quantity, such as snow depth, from stopping a job that can do without it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.remedies import Remedy, advise
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.variable import Variable

NONE = "none"  # --variable QUANTITY=none leaves a quantity unread
_OPTIONAL = {field.quantity for field in FIELDS.values() if field.optional}


def without_failing_optional(
    check: Callable[[list[Variable]], None], variables: list[Variable], refused: list[tuple[str, str]]
) -> list[Variable]:
    """Run a check on the variables, and return those that may be used.

    If only optional ones fail, they are left out and the cause is added to `refused`. Otherwise the error is raised.
    """
    try:
        check(variables)
    except WrfbcError as error:
        needed = [variable for variable in variables if variable.quantity not in _OPTIONAL]
        if len(needed) == len(variables):
            raise
        if needed:
            check(needed)
        for quantity in sorted(_OPTIONAL & {variable.quantity for variable in variables}):
            log.warning(f"The {QUANTITIES[quantity].description} is optional, and is left out. {error.message}")
            refused.append((quantity, error.message))
        return needed
    return variables


def how_to_omit(quantity: str) -> str:
    """Return the advice on how to leave out an optional quantity."""
    what = QUANTITIES[quantity].description
    return advise(
        Remedy(f"{{}} leaves out the {what}, which is optional.", variable=f"{quantity}={NONE}"),
        Remedy("Add {} if files were written with it.", overwrite=True),
    )


@contextmanager
def advising_to_omit(quantity: str) -> Iterator[None]:
    """Add that advice to any error in the block, if the quantity is optional."""
    try:
        yield
    except WrfbcError as error:
        if quantity not in _OPTIONAL:
            raise
        raise WrfbcError(error.message, f"{error.fix}\n{how_to_omit(quantity)}".strip()) from None
