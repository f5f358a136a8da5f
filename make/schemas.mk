# schemas/job.json lists every model and method, so `make schemas` follows a change to their options.
.PHONY: schemas
schemas: $(BUILD)/assimd
	$(BUILD)/assimd capabilities | $(PYTHON) scripts/job_schema.py > $(BUILD)/job.schema.json
	cp $(BUILD)/job.schema.json schemas/job.json
