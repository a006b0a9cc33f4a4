import logging
import os
import runpy
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def _stay_on_this_machine():
    """Here and in every Python that a test starts. A proxy would be a way out, and the user's CDS key is not used."""
    folder = Path(__file__).parent / "support" / "offline"
    runpy.run_path(str(folder / "sitecustomize.py"))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("ECMWF_DATASTORES_"):
            del os.environ[name]
    os.environ["ECMWF_DATASTORES_RC_FILE"] = os.devnull


_stay_on_this_machine()


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    """Four days of a synthetic CESM run, across the end of February in a leap year. Never changed by a test."""
    from wrfbc.demo.cesm import write_cesm
    from wrfbc.demo.world import World

    folder = tmp_path_factory.mktemp("days")
    write_cesm(folder, World(bias=1), start="1984-02-27", days=4, shape=(37, 48), ocean_shape=(60, 72))
    return folder


@pytest.fixture(scope="session")
def baseline(tmp_path_factory):
    """A folder with a biased synthetic year (`cesm`), its reference (`era`), and `model.nc` and `reference.nc`."""
    import wrfbc
    from wrfbc.demo.cesm import write_cesm
    from wrfbc.demo.era import write_era
    from wrfbc.demo.world import World

    folder = tmp_path_factory.mktemp("baseline")
    write_cesm(folder / "cesm", World(bias=1), shape=(9, 12), levels=12)
    write_era(folder / "era", World(), levels=(1000, 850, 500, 200))
    options = {"years": (1981, 1981), "workers": 1}
    model = wrfbc.ClimatologySettings(levels=(1000, 850, 500, 200), **options)
    wrfbc.climatology(folder / "cesm", folder / "model.nc", model)
    wrfbc.climatology(
        folder / "era", folder / "reference.nc", wrfbc.ClimatologySettings(like=folder / "model.nc", **options)
    )
    return folder


@pytest.fixture(scope="session")
def plasim(tmp_path_factory):
    """A folder with the climatologies of the real PlaSim year: `model.nc`, `twin.nc` and `ncep.nc`."""
    from tests.support.plasim import make_climatologies

    folder = tmp_path_factory.mktemp("plasim")
    make_climatologies(folder)
    return folder


@pytest.fixture(autouse=True)
def _flags_in_messages():
    """Most tests call Python, but expect a message as the command line gives it. cli/test_advice.py has the others."""
    from wrfbc.core.remedies import Flags, spelling

    with spelling(Flags()):
        yield


@pytest.fixture(autouse=True)
def _usual_log_level():
    """The command line sets it, and some tests run that in this process."""
    yield
    logging.getLogger("wrfbc").setLevel(logging.NOTSET)
