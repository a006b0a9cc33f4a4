"""The files that `pgw` writes beside a set: WRF's gas table, and the saved change.

Each is checked when it is planned, and written only once the set is, so that a refused job replaces nothing.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import date_parts, to_date
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy, spell
from wrfbc.correction.climatology import Climatology
from wrfbc.correction.comparison import members_of
from wrfbc.correction.ensemble import Ensemble
from wrfbc.correction.saved_change import fingerprint_of, size_of_change, write_change
from wrfbc.pipeline.outcome import require_room
from wrfbc.pipeline.plan import Plan
from wrfbc.pipeline.resume.fingerprints import digest
from wrfbc.pipeline.resume.mtime_changes import without_mtimes
from wrfbc.pipeline.resume.provenance import provenance_path, read_runs
from wrfbc.runtime.paths import PathLike, refuse_backslash, refuse_to_replace
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.stores import closing_inputs
from wrfbc.targets.wrf import gas_table, gases


def middle_year(plan: Plan) -> int:
    """Return the year in the middle of the files' period."""
    times = plan.timetable.times
    return to_date(plan.timetable.calendar, times[times.size // 2]).year


class GasFile:
    """The gas table of a warmed set. `change` is the models, or a uniform change in K."""

    def __init__(self, plan: Plan, table: PathLike, change: Ensemble | float) -> None:
        if plan.settings.target != "wrf":
            raise WrfbcError(f"Only WRF reads a gas table: leave out {spell('gases')}.")
        self._names, self._table = plan.outputs[0].names, gas_table.read_gas_table(table)
        self.path = gas_table.path_beside(self._names.folder, self._names.stem)
        _require_vacant(self.path, bool(gas_table.mark_of(self.path)), plan, [table])
        if isinstance(change, Ensemble):
            futures = [each.target for each in change.changes]
            _require_scenario(self._table.path, futures)
            by_model = []
            for members in change.models.values():
                by_model.append(np.mean([self._table.mean(_years(each.target)) for each in members], axis=0))
            self._values, self._origin = np.mean(by_model, axis=0), ", ".join(sorted({each.years for each in futures}))
        else:
            year = self._table.year_warmer_by(change, middle_year(plan))
            self._values, self._origin = self._table.mean((year, year)), str(year)
            log.warning(
                f"{spell('uniform')} has no future years, so the gases are those of {year}: the nearest year with the "
                f"event's CO2 times 2^({change:g} K / {gas_table.WARMING_PER_DOUBLING:g} K). That is wrfbc's own rough "
                "rule, not a published one."
            )
        log.info(f"The gases are those of {self._origin} in {table}, with {self._values[0]:.0f} ppm of CO2.")

    def write(self, correction: object) -> None:
        """Write it for all the years of the set, which other jobs may have added to. `correction` is its record."""
        runs = read_runs(provenance_path(self._names.folder, self._names.stem))
        years = [date_parts(date)[0] for run in runs for date in (run.start, run.end)]
        change = gas_table.change_id(correction)
        gas_table.write_gas_table(self.path, self._table, (min(years), max(years)), self._values, change, self._origin)


def _years(future: Climatology) -> tuple[int, int]:
    if not future.span:
        cause = f"{future.path} does not say which years it is of, so {spell('gases')} cannot find their values."
        raise WrfbcError(cause, "Make it with 'wrfbc climatology'.")
    return future.span


def _require_scenario(table: Path, futures: Sequence[Climatology]) -> None:
    """Raise an error if the table is WRF's own for another scenario. Warn if no one table fits all the futures."""
    scenarios = {each.scenario for each in futures if gases.needs_own_gases(each.scenario, _years(each)[1])}
    suffix = gases.suffix_of(table)
    others = sorted(name for name in scenarios if name not in gases.GASES or gases.GASES[name].suffix != suffix)
    if not suffix or not others:
        return
    cause = f"{table} is WRF's table of {suffix}, by its CO2 in 2100, but {spell('future')} has {', '.join(others)}."
    if len(scenarios) == 1 and others[0] in gases.GASES:
        raise WrfbcError(cause, f"Give {gases.GAS_FILE}.{gases.GASES[others[0]].suffix}.")
    log.warning(cause)


class ChangeFile:
    """The file of `--save-change`, for the fields `keys`."""

    def __init__(self, plan: Plan, path: PathLike, ensemble: Ensemble, keys: Sequence[str]) -> None:
        self.path, self._plan, self._ensemble, self._keys = Path(path), plan, ensemble, keys
        refuse_backslash(path)
        stores = [store for member in members_of(ensemble.changes) for store in member.stores]
        stamps = without_mtimes([store.fingerprint for store in stores])
        self._fingerprint = digest([stamps, str(plan.source.grid), plan.source.levels.tolist(), list(keys)])
        self._is_made = fingerprint_of(path) == self._fingerprint
        _require_vacant(self.path, self._is_made, plan, [store.path for store in stores])

    @closing_inputs()
    def write(self) -> None:
        """Write it, unless it is there already."""
        if self._is_made:
            return
        like = self._plan.source.state(int(self._plan.timetable.source_times[0]))
        require_room(self.path.parent, size_of_change(self._ensemble, self._keys, like), dry_run=False)
        write_change(self.path, self._ensemble, self._keys, like, self._fingerprint)
        log.info(f"Saved the change in {self.path}.")


def _require_vacant(path: Path, is_own: bool, plan: Plan, inputs: Sequence[PathLike]) -> None:
    """Raise an error if `path` is an input, a folder, or another's file that `overwrite` does not allow to replace."""
    refuse_to_replace(path, [*inputs, *plan.protected])
    if path.is_dir():
        raise WrfbcError(f"{path} is a folder, but a file of that name is to be written.")
    if path.exists() and not is_own and not plan.settings.overwrite:
        raise WrfbcError(
            f"{path} exists, and was not made from these inputs and settings.",
            Remedy("{} replaces it.", overwrite=True),
        )
