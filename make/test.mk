# Each tests/*/test_*.c is a cmocka program; the other C files of tests/support are shared by them.
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/*/test_*.c))
SUPPORT_OBJECTS := $(call objects_of,$(wildcard tests/support/*.c))

$(BUILD)/support.a: $(SUPPORT_OBJECTS)
	@rm -f $@
	@$(AR) qcs $@ $^

$(UNIT_TESTS): %: %.o $(BUILD)/support.a $(BUILD)/internal.a
	@$(LINK) $^ -lcmocka $(SERVER_LIBS) -o $@

TESTS ?= tests

.PHONY: test test-programs unit-test service-test sanitized-test
test:
	@scripts/packages build test
	@$(MAKE) --no-print-directory -j$$(nproc) test-programs
	@$(MAKE) --no-print-directory unit-test service-test

test-programs: all $(UNIT_TESTS)

unit-test: $(UNIT_TESTS)
	@for program in $^; do OPENBLAS_NUM_THREADS=1 $$program || exit 1; done

service-test: all
	OPENBLAS_NUM_THREADS=1 ASSIMD=$(abspath $(BUILD)/assimd) $(PYTHON) -m pytest -q \
	  -p no:cacheprovider -n auto --maxprocesses 8 $(PYTEST_FLAGS) $(TESTS)

SANITIZED := --no-print-directory BUILD=$(BUILD)/asan SANITIZE=address,undefined
sanitized-test:
	@$(MAKE) $(SANITIZED) -j$$(nproc) test-programs
	@$(MAKE) $(SANITIZED) unit-test service-test
