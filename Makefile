# Each target first sets up what it needs. PYTHON=... chooses the interpreter.

export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

# The tests start more ranks than a small machine has cores: let waiting ranks sleep (MPICH),
# and allow it at all (Open MPI 4 and 5).
OVERSUBSCRIBE = MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=256 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

RUN = scripts/with-env

.PHONY: demo test lint bench clean

demo:
	@$(OVERSUBSCRIBE) $(RUN) plot mpirun -n 2 python demos/ring.py

test:
	@$(OVERSUBSCRIBE) $(RUN) test python -m pytest -q -n 2 --dist worksteal
	@$(OVERSUBSCRIBE) MPIEXEC_TIMEOUT=900 $(RUN) test mpirun -n 3 python -m pytest -q -p no:cacheprovider

lint:
	@$(RUN) dev python -m ruff check .
	@$(RUN) dev python -m ruff format --check .
	@$(RUN) dev python -m mypy

bench:
	@$(RUN) plot python benchmarks/compare.py $(ARGS)

clean:
	rm -rf .venv .venv-* build dist output *.egg-info
