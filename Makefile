# Paths stay relative, so that the checkout may lie in a folder with spaces.
PY := .venv/bin/python
READY := .venv/.ready
CORES ?= all
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1

.PHONY: all setup test test-slow lint validate benchmark reference pins

all: $(READY)
	$(PY) -m snakemake --cores $(CORES)

setup: $(READY)

test: $(READY)
	$(ONE_THREAD) $(PY) -m pytest -n 2 -m "not slow"

test-slow: $(READY)
	$(ONE_THREAD) $(PY) -m pytest -n 2 --dist loadfile -m slow

lint: $(READY)
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	.venv/bin/snakefmt --check Snakefile workflow
	$(PY) -m snakemake --lint

validate: $(READY)
	$(PY) -m snakemake validate --cores $(CORES)

benchmark: $(READY)
	$(PY) benchmarks/speed.py
	$(PY) benchmarks/tracking.py
	$(PY) benchmarks/long_track.py
	$(PY) benchmarks/workload.py
	$(PY) benchmarks/crowd.py
	$(PY) benchmarks/scaling.py
	$(PY) benchmarks/landing.py

# config/README.md and config/schema.json
reference: $(READY)
	$(PY) -m iscat_bayes.config.reference

# Record the versions now in .venv.
pins:
	$(PY) envs/pin.py

$(READY): pyproject.toml envs/requirements.txt
	sh envs/setup.sh
	touch $@
