# The files that the daemon serves from its own binary, each as URL=FILE.
# Public ones need no token, so they must hold nothing about any job.
EXAMPLES := $(sort $(filter-out schemas/examples/plugins/%, \
  $(wildcard $(addprefix schemas/examples/,*.* */*.json */*.csv))))
MANUAL := README.md $(wildcard docs/*.md docs/*.png)
ASSETS := /openapi.json=schemas/openapi.json \
  $(foreach file,$(wildcard schemas/job.json schemas/result.json) $(EXAMPLES),/$(file)=$(file))
PUBLIC_ASSETS = $(DASHBOARD_ASSETS) $(foreach file,$(MANUAL),/$(file)=$(file))

ASSET_FILES = $(foreach pair,$(ASSETS) $(PUBLIC_ASSETS),$(lastword $(subst =, ,$(pair))))

# The folders are there so that removing a file counts as a change.
# The second expansion waits for dashboard.mk.
.SECONDEXPANSION:
$(BUILD)/generated/assets.inc: $$(ASSET_FILES) $$(filter-out ./ $(BUILD)/%,$$(sort $$(dir $$(ASSET_FILES)))) \
  make/assets.mk scripts/embed
	@mkdir -p $(@D)
	@{ scripts/embed false $(ASSETS) && scripts/embed true $(PUBLIC_ASSETS); } >$@

$(BUILD)/server/http/assets.o: $(BUILD)/generated/assets.inc
