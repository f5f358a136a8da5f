# make soak         the long fault tests at their full size
# make thread-test  the service tests under ThreadSanitizer
KILL_ROUNDS ?= 200
SOAK_JOBS ?= 100000

.PHONY: soak thread-test
soak:
	@KILL_ROUNDS=$(KILL_ROUNDS) SOAK_JOBS=$(SOAK_JOBS) $(MAKE) --no-print-directory service-test \
	  TESTS=tests/service/test_soak.py PYTEST_FLAGS=-rP

# Threads meet in server/ and core/base. The rest of the core comes from the ordinary build.
BASE_OBJECTS := $(filter $(BUILD)/core/base/%,$(CORE_OBJECTS))
PLAIN_OBJECTS := $(filter-out $(BASE_OBJECTS),$(CORE_OBJECTS))
THREADED := --no-print-directory BUILD=$(BUILD)/tsan SANITIZE=thread \
  CORE_OBJECTS="$(PLAIN_OBJECTS) $(BASE_OBJECTS:$(BUILD)/%=$(BUILD)/tsan/%)"
thread-test: $(PLAIN_OBJECTS)
	@$(MAKE) $(THREADED) -j$$(nproc) $(BUILD)/tsan/assimd
	@TSAN_OPTIONS="halt_on_error=1 suppressions=$(CURDIR)/tests/service/races.supp" \
	  $(MAKE) $(THREADED) service-test TESTS=tests/service
