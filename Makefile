PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --no-compile --editable
# Containers often set this. Every process would then compile NumPy and Numba anew as it starts.
unexport PYTHONDONTWRITEBYTECODE
LOWEST ?= .venv-lowest
# Between them, these use every dependency.
LOWEST_TESTS := tests/cli/test_help.py tests/core/test_calendars.py tests/runtime/test_progress.py \
	tests/core/test_units.py tests/wps/test_namelist_wps.py tests/sources/readers/test_netcdf_inflating.py \
	tests/sources/readers/test_grib.py::test_edition_2_gives_the_same \
	tests/sources/readers/test_grib.py::test_eccodes_and_pyproj_share_a_process \
	tests/examine/test_export_plot.py::test_export_command \
	tests/examine/test_export_plot.py::test_plot_command_shows_a_warm_spot_in_the_east \
	tests/series/test_adjust_command.py::test_variance_reproduces_aclim \
	tests/series/test_adjust_command.py::test_on_dask \
	tests/archives/test_transfer.py tests/archives/cds/test_era5.py::test_a_year_serves_as_a_reference

# The formats, the physics, the seams and the main job, without the tests that take long or need outside programs.
QUICK_TESTS := tests/core tests/wps/test_format.py tests/physics tests/cli/test_advice.py tests/test_seams.py \
	tests/pipeline/test_convert.py tests/targets/test_lakes.py tests/examine/checks/test_check.py

.PHONY: demo quick test lowest lint docs bench tools clean

demo: $(VENV)/has-wrfbc
	$(BIN)/wrfbc demo

quick: $(VENV)/has-test
	$(BIN)/pytest -n auto --dist loadfile $(QUICK_TESTS)

test: $(VENV)/has-test
	$(BIN)/pytest -n auto --dist loadfile

# Two versions of Numba would overwrite each other's cached kernels.
lowest: $(LOWEST)/has-lowest
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest $(LOWEST_TESTS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.series
	$(BIN)/python -m benchmarks.main_job

# In one go, so that the targets that need them can run side by side. uv saves a minute.
tools: | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[test,lint,docs]'
	touch $(VENV)/has-test $(VENV)/has-lint $(VENV)/has-docs

clean:
	rm -rf $(VENV) $(LOWEST) wrfbc-demo build dist site *.egg-info

# Debian's Python lacks ensurepip until root installs python3-venv; a pip outside the environment serves as well.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV) || { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install pip; }

# Each bound becomes a pin: uv's --resolution lowest-direct would step over one that cannot be installed.
$(LOWEST)/has-lowest: pyproject.toml | $(VENV)/has-test
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	grep -oE '"[^" ]+>=[^",]+' pyproject.toml | sed 's/"//; s/\[.*\]//; s/>=/==/' > $(LOWEST)/pins.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --constraints $(LOWEST)/pins.txt \
		--editable '.[dask,era5,xesmf]' hypothesis pytest
	touch $@

$(VENV)/has-wrfbc: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[$*]'
	touch $@
