# The dashboard: its own files as they are, and Chart.js from the system's package.
CHART_JS ?= /usr/share/javascript/chart.js/chart.min.js
CHART_JS_LICENCE ?= /usr/share/doc/libjs-chart.js/copyright

DASHBOARD := clients/dashboard
DASHBOARD_FILES := $(wildcard $(addprefix $(DASHBOARD)/*.,js css svg)) \
  $(addprefix $(BUILD)/generated/dashboard/,chart.min.js chart-licence.txt examples.json)
DASHBOARD_ASSETS := /=$(DASHBOARD)/index.html \
  $(foreach file,$(DASHBOARD_FILES),/dashboard/$(notdir $(file))=$(file))

$(CHART_JS) $(CHART_JS_LICENCE):
	@test -f $@ || { echo "The dashboard needs Chart.js 3, and $@ is missing."; \
	  echo "On Debian, scripts/packages build installs it (libjs-chart.js)."; \
	  echo "Elsewhere: make CHART_JS=PATH/chart.min.js CHART_JS_LICENCE=PATH/LICENSE.md"; exit 1; } >&2

$(BUILD)/generated/dashboard/chart.min.js: $(CHART_JS)
	@install -D -m 644 $< $@

$(BUILD)/generated/dashboard/chart-licence.txt: $(CHART_JS_LICENCE)
	@install -D -m 644 $< $@

# A feed's job does not run by itself.
$(BUILD)/generated/dashboard/examples.json: $(sort $(dir $(EXAMPLES))) make/dashboard.mk
	@mkdir -p $(@D)
	@printf '"%s",' $(filter-out %/feed.json,$(EXAMPLES)) | sed 's/^/[/; s/,$$/]/' >$@

.PHONY: lint-js node-modules screenshot
lint: lint-js

$(DASHBOARD)/node_modules/.package-lock.json: $(DASHBOARD)/package-lock.json
	@command -v npm >/dev/null || scripts/packages lint-js
	cd $(DASHBOARD) && npm ci --ignore-scripts --no-audit --no-fund

node-modules: $(DASHBOARD)/node_modules/.package-lock.json

lint-js: node-modules
	cd $(DASHBOARD) && node_modules/.bin/tsc && node_modules/.bin/eslint --max-warnings 0 .

screenshot: $(BUILD)/assimd
	$(PYTHON) tests/dashboard/screenshot.py $< docs/dashboard.png
