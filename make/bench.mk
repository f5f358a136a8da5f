# make bench               every measurement of speed and memory, as Markdown tables
# make experiments         the experiments of the papers
# make bench-NAME          one of either kind
# make bench-docs          renews the marked tables of docs/; ONLY="NAME..." picks some
BENCHMARKS := peers variances letkf equations growth million threads limits models files reading service \
  workers bounds grids sampling feeds fits population
EXPERIMENTS := memory cycling ensemble hybrid coverage

BENCH_BUILD := $(BUILD)/tests/bench
BENCH_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/bench/*.c))
BENCH_TARGETS := $(addprefix bench-,$(BENCHMARKS) $(EXPERIMENTS))
CERES_PEER := $(BENCH_BUILD)/peers/lorenz96
BENCH_PYTHON := ASSIMD=$(abspath $(BUILD)/assimd) PYTHONPATH=tests/bench $(PYTHON)

$(BENCH_PROGRAMS): %: %.o $(BUILD)/support.a $(BUILD)/internal.a
	@$(LINK) $^ -lcmocka $(SERVER_LIBS) -o $@

# The peer gets every instruction of this machine.
$(CERES_PEER): tests/bench/peers/lorenz96.cc
	@mkdir -p $(@D)
	@$(CXX) -std=c++17 -O3 -march=native -DNDEBUG -isystem /usr/include/eigen3 $< -o $@ -lceres -lglog

.PHONY: bench experiments bench-programs bench-docs $(BENCH_TARGETS)
bench-programs: $(BUILD)/assimd $(BENCH_PROGRAMS) $(CERES_PEER)

# One at a time even under -j, and a failure does not hide the tables after it.
bench: CHOSEN := $(BENCHMARKS)
experiments: CHOSEN := $(EXPERIMENTS)
bench experiments:
	@scripts/packages build bench >&2
	@$(MAKE) --no-print-directory -j$$(nproc) bench-programs >&2
	@failed=; for name in $(CHOSEN); do printf '\n## %s\n\n' $$name; \
	  $(MAKE) --no-print-directory bench-$$name || failed="$$failed $$name"; done; \
	[ -z "$$failed" ] || { echo "Failed:$$failed" >&2; exit 1; }

bench-docs:
	@$(MAKE) --no-print-directory -j$$(nproc) bench-programs
	@MAKE="$(MAKE)" $(PYTHON) scripts/renew_tables.py $(ONLY)

$(BENCH_TARGETS): export OPENBLAS_NUM_THREADS := 1
$(BENCH_TARGETS): $(BUILD)/assimd

bench-peers: $(CERES_PEER)
	@CERES_PEER=$< $(BENCH_PYTHON) -m peers $(BENCH_FLAGS)

bench-growth bench-million bench-threads: bench-%:
	@$(BENCH_PYTHON) tests/bench/scaling.py $*

bench-variances bench-files bench-reading bench-service bench-workers bench-feeds bench-memory bench-cycling bench-coverage \
  bench-bounds bench-grids bench-hybrid bench-sampling bench-fits bench-population: bench-%:
	@$(BENCH_PYTHON) tests/bench/$*.py $(BENCH_FLAGS)

bench-letkf bench-limits bench-models: bench-%: $(BENCH_BUILD)/%
	@$<

bench-equations: $(BENCH_BUILD)/equations
	@$<
	@$(BENCH_PYTHON) tests/bench/equations_job.py $(BUILD)/assimd

bench-ensemble: $(BENCH_BUILD)/rosenbrock
	@$< && echo
	@$(BENCH_PYTHON) tests/bench/ensemble.py $(BENCH_FLAGS)
