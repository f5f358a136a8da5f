.PHONY: demo
demo:
	@scripts/packages build demo
	@$(MAKE) --no-print-directory -j$$(nproc) $(BUILD)/assimd
	@scripts/demo $(BUILD)/assimd
