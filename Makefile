# Each target first sets up what it needs. PYTHON=... chooses the interpreter.

export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

# The tests start more ranks than a small machine has cores: let waiting ranks sleep (MPICH),
# and allow it at all (Open MPI 4 and 5).
OVERSUBSCRIBE = MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=256 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

# SCALAR=complex runs the tests and demos with complex PETSc.
export SCALAR

RUN = scripts/with-env

.PHONY: demo part test test-long test-rounding lint docs bench clean

demo:
	@$(OVERSUBSCRIBE) $(RUN) plot mpirun -n 2 python demos/ring.py

part:
	@$(RUN) plot python demos/loaded_part.py --file-only
	@$(RUN) plot python -m dolfinx_iso output/lever.stl --problem elasticity --young 210e3 \
		--fix face1 --load face5 --force 0 500 0 --h 3

# Both halves run, even if the first fails.
MARK = not long
MPI_SECONDS = 900
test:
	@$(OVERSUBSCRIBE) $(RUN) test python -m pytest -q -n 2 --dist worksteal -m "$(MARK)" $(ARGS); serial=$$?; \
	$(OVERSUBSCRIBE) MPIEXEC_TIMEOUT=$(MPI_SECONDS) $(RUN) test mpirun -n 3 python -m pytest -q -p no:cacheprovider -m "$(MARK)" $(ARGS); \
	parallel=$$?; \
	[ $$serial = 0 ] || echo "The serial tests failed." >&2; \
	[ $$parallel = 0 ] || echo "The tests under MPI failed." >&2; \
	[ $$serial = 0 ] && [ $$parallel = 0 ]

test-long:
	@$(MAKE) --no-print-directory test MARK=long MPI_SECONDS=2700

# The tests as another machine might round them: on shuffled meshes (tests/rounding.py). An odd SEED
# also takes fused multiply-adds out of the kernels and of glibc's sin, exp and so on, turns off the
# SIMD extensions that NumPy has found here, and reverses the order of NumPy's dense eliminations.
SEED = 1
NUMPY_SIMD = import numpy; print(*numpy.show_config("dicts").get("SIMD Extensions", {}).get("found", []))
OTHER_ARITHMETIC = CC="$(CC) -ffp-contract=off" XDG_CACHE_HOME="$(CURDIR)/build/unfused" \
	GLIBC_TUNABLES="glibc.cpu.hwcaps=-FMA,-FMA4$${GLIBC_TUNABLES:+:$$GLIBC_TUNABLES}" \
	$(if $(NPY_ENABLE_CPU_FEATURES),,$(WITHOUT_SIMD)) # NumPy refuses to have both variables
WITHOUT_SIMD = NPY_DISABLE_CPU_FEATURES="$$NPY_DISABLE_CPU_FEATURES $$($(RUN) test python -c '$(NUMPY_SIMD)')"

test-rounding:
	@ISO_TEST_ROUNDING=$(SEED) $(if $(filter %1 %3 %5 %7 %9,$(SEED)),$(OTHER_ARITHMETIC)) $(MAKE) --no-print-directory test

# From 2.6 on, NumPy's stubs have some sixty overloads for indexing. mypy tries them all again at each
# level of a[b[c[i]]], and does not finish. So it alone is given the stubs of the release before.
NUMPY_STUBS = build/numpy-stubs
lint:
	@$(RUN) dev python -m ruff check .
	@$(RUN) dev python -m ruff format --check .
	@[ -d $(NUMPY_STUBS)/numpy ] || $(RUN) dev python -m pip install --quiet --target $(NUMPY_STUBS) "numpy<2.6"
	@$(RUN) dev env PYTHONPATH=$(NUMPY_STUBS) python -m mypy

docs:
	@$(RUN) docs python -m sphinx -q -E --fail-on-warning -d build/doctrees docs build/site
	@echo "Open build/site/index.html"

bench:
	@SCALAR=real $(RUN) bench python benchmarks/compare.py $(ARGS)

clean:
	@for venv in .venv .venv-complex; do ! ls $$venv/installed-* >/dev/null 2>&1 || rm -rf $$venv; done # the user's stay
	rm -rf .venv-overlay .venv*-wheels build dist docs/_demos output *.egg-info
