# make plugins    the example plugins, in build/plugins; the Fortran one needs gfortran.
PLUGIN_EXAMPLES := schemas/examples/plugins
FORTRAN ?= gfortran

.PHONY: plugins
plugins: $(BUILD)/plugins/pendulum.so $(BUILD)/plugins/tracer.so

$(BUILD)/plugins/%.so: $(PLUGIN_EXAMPLES)/%.c core/include/assim/plugin.h
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(CC) -std=c17 $(WARNINGS) -O2 -shared -fPIC -Icore/include $< -o $@ -lm

$(BUILD)/plugins/%.so: core/include/assim/plugin.f90 $(PLUGIN_EXAMPLES)/%.f90
	@mkdir -p $(@D)/$*
	@echo "  FC $(lastword $^)"
	@$(FORTRAN) -std=f2008 -Wall -Wno-unused-dummy-argument $(if $(WERROR),-Werror) -O2 \
	  -shared -fPIC -J $(@D)/$* $^ -o $@

$(BUILD)/tests/core/test_model_conformance: | $(BUILD)/plugins/pendulum.so
