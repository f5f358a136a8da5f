.PHONY: bench-models
bench-models: $(BUILD)/tests/bench/model_kernels
	@OPENBLAS_NUM_THREADS=1 $<

$(BUILD)/tests/bench/model_kernels: %: %.o $(BUILD)/support.a $(BUILD)/internal.a
	@$(LINK) $^ -lcmocka $(SERVER_LIBS) -o $@
