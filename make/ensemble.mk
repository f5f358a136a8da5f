# `make bench-ensemble` reproduces the figures of docs/ensembles.md.
ENSEMBLE_BENCHES := $(BUILD)/tests/bench/letkf $(BUILD)/tests/bench/rosenbrock

$(ENSEMBLE_BENCHES): %: %.o $(BUILD)/internal.a
	@$(LINK) $^ $(SERVER_LIBS) -o $@

.PHONY: bench-ensemble
bench-ensemble: $(BUILD)/assimd $(ENSEMBLE_BENCHES)
	@for program in $(ENSEMBLE_BENCHES); do OPENBLAS_NUM_THREADS=1 $$program || exit 1; echo; done
	@ASSIMD=$(abspath $(BUILD)/assimd) $(PYTHON) tests/bench/ensemble.py
