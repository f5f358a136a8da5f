# make            build/assimd, build/libassim.a and build/libassim.so
# make demo       install what is missing, start a daemon and solve an example
# make test       install what is missing and run the tests
# make lint       the linters and type checkers
# SANITIZE=address,undefined (or thread) with BUILD=DIR builds instrumented copies.
# WERROR=1 makes warnings errors, as CI does.

VERSION := 1.1.0
BUILD ?= build
PREFIX ?= /usr/local
PYTHON ?= /usr/bin/python3
CFLAGS ?= -O3 -g1

CORE_PACKAGES := openblas lapacke fftw3
SERVER_PACKAGES := libcjson libmicrohttpd libuv sqlite3 zlib
flags_of = $(shell pkg-config --silence-errors $1 $2)

# -fopenmp-simd only honours `omp simd`: it links no runtime and starts no thread.
LANGUAGE := -std=c17 -D_GNU_SOURCE -DASSIM_VERSION='"$(VERSION)"' -fopenmp-simd \
  -Icore -Icore/include -Iserver -Itests -I$(BUILD)/generated \
  $(patsubst -I%,-isystem %,$(call flags_of,--cflags,$(CORE_PACKAGES) $(SERVER_PACKAGES)))
# Left off: text is cut to fit on purpose, a member that is left out is meant to be zero, and clang
# need not report each `omp simd` loop that it leaves scalar.
WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Wvla -Wstrict-prototypes -Wmissing-prototypes \
  -Wformat=2 -Werror=format-security $(if $(WERROR),-Werror) \
  -Wno-format-truncation -Wno-missing-field-initializers -Wno-pass-failed
# Debian's hardening. Fortification needs optimisation, hides calls from the sanitizers, and is left
# at the level that a distribution's own flags give.
OPTIMIZED := $(filter-out -O0,$(lastword $(filter -O%,$(CFLAGS))))
FORTIFY := $(if $(SANITIZE)$(findstring _FORTIFY_SOURCE,$(CPPFLAGS) $(CFLAGS)),,\
  $(if $(OPTIMIZED),-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=3))
HARDENING := $(FORTIFY) -fstack-protector-strong -fstack-clash-protection \
  $(if $(filter x86_64-%,$(shell $(CC) -dumpmachine)),-fcf-protection)
INSTRUMENT := $(if $(SANITIZE),-O1 -fsanitize=$(SANITIZE) -fno-sanitize-recover=all \
  -fno-omit-frame-pointer)
COMPILE = $(CC) $(LANGUAGE) $(WARNINGS) -fPIC -fvisibility=hidden -ffp-contract=fast \
  -fno-math-errno $(HARDENING) -pthread $(CPPFLAGS) $(CFLAGS) $(INSTRUMENT)
LINK = $(CC) -pthread -Wl,-z,relro,-z,now $(CFLAGS) $(INSTRUMENT) $(LDFLAGS)
CORE_LIBS = $(call flags_of,--libs,$(CORE_PACKAGES)) -lfftw3_threads -lm -ldl
SERVER_LIBS = $(call flags_of,--libs,$(SERVER_PACKAGES)) $(CORE_LIBS)

sources_in = $(sort $(shell find $1 -name '*.c' 2>/dev/null))
objects_of = $(patsubst %.c,$(BUILD)/%.o,$1)
CORE_OBJECTS := $(call objects_of,$(call sources_in,core))
SERVER_OBJECTS := $(call objects_of,$(filter-out server/cli/main.c,$(call sources_in,server)))

.PHONY: all clean libraries
.DELETE_ON_ERROR:
.SECONDARY:
all: $(BUILD)/assimd $(BUILD)/libassim.a $(BUILD)/libassim.so

libraries:
	@missing=; for name in $(CORE_PACKAGES) $(SERVER_PACKAGES); do \
	  pkg-config --exists $$name || missing="$$missing $$name"; done; \
	[ -z "$$missing" ] || { echo "Missing libraries (pkg-config names):$$missing"; \
	  echo "On Debian, scripts/packages build installs them."; exit 1; } >&2

$(BUILD)/%.o: %.c | libraries
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(COMPILE) -MMD -MP -c $< -o $@

# Everything but main(), with internal names visible: the daemon and the unit tests link this.
$(BUILD)/internal.a: $(CORE_OBJECTS) $(SERVER_OBJECTS)
	@rm -f $@
	@$(AR) qcs $@ $^

$(BUILD)/assimd: $(BUILD)/server/cli/main.o $(BUILD)/internal.a
	@echo "  LD $@"
	@$(LINK) $^ $(SERVER_LIBS) -o $@

# One object in which only the public names stay global, so that none collides with a user's.
$(BUILD)/libassim.a: $(CORE_OBJECTS)
	@$(LD) -r $^ -o $(BUILD)/libassim.o
	@objcopy --localize-hidden --wildcard --keep-global-symbol='assim_*' $(BUILD)/libassim.o
	@rm -f $@
	@$(AR) rcs $@ $(BUILD)/libassim.o

$(BUILD)/libassim.so: $(CORE_OBJECTS) core/api/exports.map
	@$(LINK) -shared -Wl,-soname,libassim.so.1,--version-script=$(lastword $^) $(CORE_OBJECTS) \
	  $(CORE_LIBS) -o $@
	@ln -sf libassim.so $@.1

clean:
	rm -rf $(BUILD)

include $(sort $(wildcard make/*.mk))
-include $(shell find $(addprefix $(BUILD)/,core server tests) -name '*.d' 2>/dev/null)
