# make soak           the long fault tests at their full size
# make thread-test    the service tests under ThreadSanitizer
# make bench-service  the daemon under wrk
KILL_ROUNDS ?= 200
SOAK_JOBS ?= 100000

.PHONY: soak thread-test
soak:
	@KILL_ROUNDS=$(KILL_ROUNDS) SOAK_JOBS=$(SOAK_JOBS) $(MAKE) --no-print-directory service-test \
	  TESTS=tests/service/test_soak.py PYTEST_FLAGS=-rP

THREADED := --no-print-directory BUILD=$(BUILD)/tsan SANITIZE=thread
thread-test:
	@$(MAKE) $(THREADED) -j$$(nproc) $(BUILD)/tsan/assimd
	@TSAN_OPTIONS=halt_on_error=1 $(MAKE) $(THREADED) service-test TESTS=tests/service

.PHONY: bench-service
bench-service: $(BUILD)/assimd
	@scripts/packages bench
	@$(PYTHON) tests/bench/service.py $(BUILD)/assimd
