PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs

demo: $(VENV)/.installed
	$(BIN)/python fits_samples/make_night.py out/night
	$(BIN)/streaks detect fits_samples out/night --out out --stack 8 --overwrite
	$(BIN)/streaks identify out --tle fits_samples/simulated.tle
	$(BIN)/streaks report out

# One search first, so that the test processes do not each compile the kernels.
test: $(VENV)/.installed-test
	$(BIN)/streaks detect fits_samples/faint.fits --stack 3 --out build/compiled --overwrite
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(MAKE) -j3 types-linux types-win32 types-darwin

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/docs
	@echo Open build/docs/README.html

# Windows and macOS are not run, so this is what finds a call that only POSIX or Linux has.
types-%: $(VENV)/.installed-lint
	$(BIN)/mypy --platform $* --cache-dir .mypy_cache/$*

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
