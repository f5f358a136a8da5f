# make fuzz         each target of tests/fuzz for FUZZ_SECONDS; fuzz-job and so on run one
# make fuzz-test    the kept inputs and a fixed number of seeded mutations
FUZZ_CC ?= clang
FUZZ_SECONDS ?= 600
FUZZ := $(BUILD)/fuzz
FUZZ_TARGETS := $(basename $(notdir $(wildcard tests/fuzz/*.c)))
FUZZ_FLAGS := -O1 -gline-tables-only -fsanitize=address,undefined -fno-sanitize-recover=all \
  -fno-omit-frame-pointer -pthread
fuzzed = $(patsubst %.c,$(FUZZ)/%.o,$1)

# The long runs instrument everything. The short one saves its build time for the readers.
FUZZ_READERS := core/base/context.c server/http/multipart.c server/netcdf/time_units.c \
  $(wildcard core/job/*.c core/util/date_text.c core/util/elapsed.c server/job/*.c server/table/*.c) \
  $(filter-out %/kernels.c %/scalar.c,$(wildcard core/expr/*.c))
FUZZ_EVERYTHING := $(FUZZ_READERS) $(call sources_in,core server/result server/util)

$(FUZZ)/%.o: %.c | $(BUILD)/internal.a
	@mkdir -p $(@D)
	@echo "  CC $< (fuzz)"
	@$(FUZZ_CC) $(LANGUAGE) $(FUZZ_FLAGS) -fsanitize=fuzzer-no-link -DASSIM_FUZZING -w -MMD -MP \
	  -c $< -o $@

FUZZ_LINK = mkdir -p $(@D) && $(FUZZ_CC) $(FUZZ_FLAGS) -fsanitize=fuzzer $^ $(SERVER_LIBS) -o $@
$(FUZZ)/long/%: $(FUZZ)/tests/fuzz/%.o $(call fuzzed,$(FUZZ_EVERYTHING)) $(BUILD)/internal.a
	@$(FUZZ_LINK)
$(FUZZ)/short/%: $(FUZZ)/tests/fuzz/%.o $(call fuzzed,$(FUZZ_READERS)) $(BUILD)/internal.a
	@$(FUZZ_LINK)

# $1 is the folder for new inputs, and $2 more flags. The examples are seeds for jobs.
fuzz_run = mkdir -p $1 && OPENBLAS_NUM_THREADS=1 $< $2 -dict=tests/fuzz/$*.dict -max_len=4096 \
  -timeout=20 -malloc_limit_mb=256 -print_final_stats=1 -artifact_prefix=$(FUZZ)/$*- \
  $1 tests/fuzz/$* $(if $(filter job,$*),schemas/examples) >$<.log 2>&1 \
  || { tail -n 60 $<.log; exit 1; }; echo "$*: $$(grep '^Done' $<.log)"

FUZZ_LONG := $(addprefix fuzz-,$(FUZZ_TARGETS))
FUZZ_SHORT := $(addprefix fuzz-test-,$(FUZZ_TARGETS))
.PHONY: fuzz fuzz-test $(FUZZ_LONG) $(FUZZ_SHORT)
fuzz: $(FUZZ_LONG)
fuzz-test: $(FUZZ_SHORT)

$(FUZZ_LONG): fuzz-%: $(FUZZ)/long/%
	@$(call fuzz_run,$<.corpus,-max_total_time=$(FUZZ_SECONDS))

$(FUZZ_SHORT): fuzz-test-%: $(FUZZ)/short/%
	@rm -rf $<.corpus
	@$(call fuzz_run,$<.corpus,-seed=1 -runs=$(if $(filter job,$*),1000,10000))

-include $(shell find $(FUZZ) -name '*.d' 2>/dev/null)
