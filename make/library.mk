# The test of the public API is also linked as a user would, with each library and nothing else.
LIBRARY_TEST := $(BUILD)/tests/library/test_library

$(LIBRARY_TEST)_shared: $(LIBRARY_TEST).o $(BUILD)/libassim.so
	@$(LINK) $< -L$(BUILD) -lassim -Wl,-rpath,'$$ORIGIN/../..' -lcmocka -lm -o $@

$(LIBRARY_TEST)_static: $(LIBRARY_TEST).o $(BUILD)/libassim.a
	@$(LINK) $^ -lcmocka $(CORE_LIBS) -o $@

test-programs unit-test: $(LIBRARY_TEST)_shared $(LIBRARY_TEST)_static
