# A stock linter reads the OpenAPI file where the daemon serves it: one level above the schemas.
.PHONY: lint-openapi
lint: lint-openapi

lint-openapi: node-modules
	@install -Dm644 -t $(BUILD)/served/schemas schemas/job.json schemas/result.json
	@cp schemas/openapi.json $(BUILD)/served/
	REDOCLY_TELEMETRY=off REDOCLY_SUPPRESS_UPDATE_NOTICE=true $(DASHBOARD)/node_modules/.bin/redocly \
	  lint --format stylish $(BUILD)/served/openapi.json
