PYTHON ?= python3
BIN = .venv/bin
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
PARALLEL = -q --numprocesses logical --maxprocesses 8 --dist worksteal --durations 10

.PHONY: run test test-quick coverage test-lowest stress compare ablation lint docs figure notebooks check-notebooks results results-long results-lowest bench bench-library bench-certificates bench-limits

run: .venv/installed
	@$(BIN)/marx table
	@for stages in 7 8; do echo; $(BIN)/marx design $$stages --harmonics lowest || exit; done

# A worker for each core, so each gets one thread of BLAS. Work stealing keeps neighbouring tests, and the
# fixtures that they share, on one worker.
test: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/pytest $(PARALLEL) $(TESTS)

# The tests of the engine that take a minute in all.
test-quick: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/pytest $(PARALLEL) -m "not slow" --ignore tests/marx --ignore tests/machine tests

# All tests, and the lines that none of them reaches. The pages go to build/coverage.
coverage: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/pytest $(PARALLEL) --cov moment_relax --cov marx_problems --cov-report term --cov-report html:build/coverage $(TESTS)

# The tests, with each dependency at the lowest version that pyproject.toml allows. TESTS chooses among them.
test-lowest: .venv-lowest/installed
	PATH="$(CURDIR)/.venv-lowest/bin:$$PATH" $(ONE_THREAD) .venv-lowest/bin/pytest $(PARALLEL) $(TESTS)

# Far optimizers, far islands, slow valleys, poles and twins, for every front end; then absurd scales.
# It takes forty minutes.
stress: .venv/installed-dev
	$(BIN)/python tests/proofs/planted.py 0 1999
	$(BIN)/python tests/proofs/extremes.py 0 999

# Pyomo models with integers and rounded coefficients against SCIP, and the Marx hierarchy against the homotopy.
# It takes about three minutes.
compare: .venv/installed-dev
	$(BIN)/python tests/formats/fractional.py 0 499
	$(BIN)/python tests/marx/agreement.py 0 99

# PROBLEMS may name further catalogues, and folders of GAMS models.
ablation: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python benchmarks/strategies.py $(PROBLEMS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the site in build/site. Any warning, such as a broken link, is an error.
# Its pages open as files; the search box needs `.venv/bin/mkdocs serve`.
docs: .venv/installed-dev
	$(BIN)/mkdocs build

# Draws the pictures in docs/method.md and docs/marx-design.md.
figure: .venv/installed
	$(BIN)/python docs/method_figure.py
	$(BIN)/python docs/marx_figures.py

# Runs the notebooks and stores their outputs.
notebooks: .venv/installed-dev
	$(BIN)/python notebooks/execute.py

check-notebooks: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python notebooks/execute.py --check

results: .venv/installed-dev
	$(BIN)/python results/marx.py

# The certified counts for 9 and 10 stages. Resumes if it was killed.
results-long: .venv/installed-dev
	$(BIN)/python results/marx.py --long

# The search for the lowest harmonics with a regular design, for 1 to 10 stages.
results-lowest: .venv/installed
	$(BIN)/python results/marx.py --lowest

# The peers get an environment of their own. Run it on an idle machine.
bench: .venv-bench/installed
	@benchmarks/install-solvers
	.venv-bench/bin/python benchmarks/peers.py
	.venv-bench/bin/python benchmarks/iteration.py
	.venv-bench/bin/python benchmarks/release.py
	.venv-bench/bin/python benchmarks/estimates.py
	.venv-bench/bin/python benchmarks/fits.py
	.venv-bench/bin/python benchmarks/convex.py
	.venv-bench/bin/python benchmarks/networks.py
	.venv-bench/bin/python benchmarks/homotopy.py
	.venv-bench/bin/python benchmarks/sos.py
	.venv-bench/bin/python benchmarks/roots.py
	.venv-bench/bin/python benchmarks/operators.py
	.venv-bench/bin/python benchmarks/report.py

# MODELS is a folder of GAMS scalar models, which the repository does not hold; see docs/performance.md.
bench-library: .venv-bench/installed
	.venv-bench/bin/python benchmarks/library.py "$(MODELS)"
	.venv-bench/bin/python benchmarks/report.py

# Each result's certificate, in a copy of the checker that runs alone. PROBLEMS is as for ablation, or seeds of planted cases.
bench-certificates: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python benchmarks/certificates.py $(or $(PROBLEMS),tests/engine/problems.json 0-1999)

# How far each front end runs past its time limit. It takes five minutes, on an idle machine.
bench-limits: .venv/installed
	$(BIN)/python benchmarks/time_limits.py

%/bin/python:
	$(PYTHON) -m venv $*

.PRECIOUS: %/bin/python

.venv/installed: pyproject.toml | .venv/bin/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# uv takes a tenth of pip's time. It does not read pip's settings, so pip takes over if it fails.
.venv/installed-dev: pyproject.toml | .venv/bin/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python .venv --editable '.[dev]' || $(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/moment-relax compile
	@touch $@ .venv/installed

.venv-bench/installed: pyproject.toml benchmarks/requirements.txt | .venv-bench/bin/python
	.venv-bench/bin/python -m pip install --quiet --editable . --requirement benchmarks/requirements.txt
	.venv-bench/bin/moment-relax compile
	@touch $@

# The tools of the tests come second, so they take their newest versions and raise none of the others.
.venv-lowest/installed: pyproject.toml | .venv-lowest/bin/python
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --upgrade --editable '.[dask]'
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --editable '.[test]'
	@touch $@
