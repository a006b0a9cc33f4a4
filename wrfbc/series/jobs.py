"""The `series` commands, from files to files. Each returns or shows what to tell the user."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.remedies import spell
from wrfbc.runtime.paths import Paths, expand_inputs
from wrfbc.runtime.progress import log
from wrfbc.series import evaluation, indices, score_table
from wrfbc.series.adjustment import Adjustment
from wrfbc.series.inputs import Inputs
from wrfbc.series.io.files import check_output, read_series, series_writer, write_series
from wrfbc.series.io.netcdf_read import read_field, stated_area
from wrfbc.series.roles import ROLES, SeriesError
from wrfbc.series.settings import AdjustSettings, EvaluateSettings, IndexSettings, ThreeSeriesSettings
from wrfbc.series.staging import staged
from wrfbc.series.stations import read_stations
from wrfbc.sources.readers.stores import FileStore, require_unchanged


def adjust(settings: AdjustSettings) -> str:
    out, paths = Path(settings.out), settings.paths
    check_output(out, paths)
    stores = [FileStore.of(path) for path in expand_inputs(paths)]
    like = None if settings.future_years else settings.future  # some of its times do not fill its layout
    with _three_series(settings) as inputs:
        job = Adjustment.of(inputs, settings.method, settings.window, settings.log, settings.bounds)
        with (
            series_writer(job.template(), out, like, inputs=paths, **settings.csv()) as write,
            staged(inputs, paths, out),
        ):
            for block, values in job.run(settings.workers, settings.dask):
                write(block, values)
            require_unchanged(stores)
    return f"Wrote {out} ({job.options})."


def evaluate(settings: EvaluateSettings, show: Callable[[str], None]) -> None:
    """The table is shown first, so that a failure to save or plot does not lose it."""
    from wrfbc.series.hydrograph_plot import FORMATS, plot_hydrographs  # Matplotlib is slow to load

    sources = list(settings.paths)
    if settings.adjusted:
        sources.append(settings.adjusted)
    if settings.out:
        check_output(settings.out, sources)
    if settings.plot:
        check_output(settings.plot, sources, FORMATS)
    stores = [FileStore.of(path) for path in expand_inputs(sources)]
    given = None
    if settings.adjusted:
        given = read_series(settings.adjusted, settings.var, **settings.reading())
    with _three_series(settings) as inputs:
        scores = evaluation.score(inputs, settings.method, settings.window, given, settings.workers, settings.dask)
        require_unchanged(stores)
        show(score_table.format_summary(scores))
        if settings.out:
            score_table.save(scores, Path(settings.out))
        if settings.plot:
            plot_hydrographs(inputs, Path(settings.plot))


def index(inputs: Paths, settings: IndexSettings) -> str:
    boxes, paths = _named_boxes(settings.box), expand_inputs(inputs)
    fields = {}
    for name, text in (("mask", settings.mask), ("area", settings.area)):
        if text not in (None, "equal"):
            fields[name] = _field(text or "", paths[0])
    sources = [*paths, *(path for path, _ in fields.values())]
    if settings.stations:
        sources.append(Path(settings.stations))
    check_output(settings.out, sources)
    stores = [FileStore.of(path) for path in paths]
    array = read_series(paths, settings.var, **settings.reading())
    if not settings.area and not settings.stations:
        stated = stated_area(paths[0], array)
        if stated:
            fields["area"] = paths[0], stated
    given = {name: read_field(*field) for name, field in fields.items()}
    stations = None
    if settings.stations:  # their dates are real ones, whatever the model's calendar
        stations = read_stations(settings.stations, **settings.csv() | {"calendar": None})
    try:
        result = indices.index(
            array,
            every=settings.every,
            boxes=boxes,
            mask=given.get("mask"),
            area=given.get("area", settings.area),
            stations=stations,
            every_year=settings.every_year,
            min_coverage=settings.min_coverage,
            statistic=settings.statistic,
            day_start=settings.day_start,
        )
    except WrfbcError as error:
        raise WrfbcError(f"{abridged(paths, 2)}: {error.message}", error.fix) from error
    require_unchanged(stores)
    write_series(result, settings.out)
    about = ", ".join(f"{dim}: {size}" for dim, size in result.sizes.items())
    if "area" in fields:
        about += f"; areas from {fields['area'][1]}"
    return f"Wrote {settings.out} ({about})."


@contextmanager
def _three_series(settings: ThreeSeriesSettings) -> Iterator[Inputs]:
    """The library knows them by role, so this adds the files to its errors."""
    names = (settings.observed_var or settings.var, settings.var, settings.var)
    units = (settings.observed_units, settings.model_units, settings.model_units)
    arrays = []
    for path, name, stated in zip(settings.paths, names, units, strict=True):
        arrays.append(read_series(path, name, **settings.reading()))
        if stated:
            arrays[-1].attrs["units"] = stated
    unused = [name for name in settings.by if not any(name in array.dims for array in arrays)]
    if unused:
        log.warning(f"{spell('by')} {','.join(unused)} does nothing: no input has such a column.")
    try:
        yield Inputs(arrays[0], arrays[1], arrays[2], settings.years, settings.future_years)
    except SeriesError as error:
        if error.role not in ROLES:
            raise
        which = ROLES.index(error.role)
        raise WrfbcError(f"{settings.paths[which]}, {arrays[which].name}: {error.message}", error.fix) from error


def _field(text: str, default: Path) -> tuple[Path, str | None]:
    """FILE:VAR, a file with one field, or a variable of the input."""
    if Path(text).is_file() or (text.endswith(".nc") and ":" not in text):
        return Path(text), None
    path, _, var = text.rpartition(":")
    return Path(path or default), var


def _named_boxes(given: Sequence[tuple[str, list[float]]]) -> dict[str, list[float]]:
    boxes: dict[str, list[float]] = {}
    for number, (name, edges) in enumerate(given, 1):
        name = name or f"box{number}"
        if name in boxes:
            raise WrfbcError(f"Two boxes are named {name}.")
        boxes[name] = edges
    return boxes
