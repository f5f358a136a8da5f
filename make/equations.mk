# make bench-equations    models written as equations, beside the built-in ones
$(BUILD)/tests/bench/equations: $(BUILD)/tests/bench/equations.o $(BUILD)/support.a \
  $(BUILD)/internal.a
	@$(LINK) $^ -lcmocka $(SERVER_LIBS) -o $@

.PHONY: bench-equations
bench-equations: $(BUILD)/tests/bench/equations $(BUILD)/assimd
	@OPENBLAS_NUM_THREADS=1 $<
	@$(PYTHON) tests/bench/equations_job.py $(BUILD)/assimd
