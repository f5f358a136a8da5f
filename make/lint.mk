# make lint runs the linters on all code, and the type checkers on the sources.
C_FILES := $(sort $(shell find core server tests scripts schemas -name '*.[ch]' -o -name '*.cc'))
PYTHON_SOURCES := $(wildcard clients/python/assimd/*.py scripts/*.py tests/bench/*.py tests/bench/peers/*.py)
SHELL_SCRIPTS = $(shell grep -rlE '^\#!/(usr/)?bin/(env )?(ba)?sh' .ci scripts clients/curl deploy tests)
TIDY_STAMPS := $(patsubst %.c,$(BUILD)/tidy/%.ok,$(filter %.c,$(C_FILES)))

.PHONY: lint lint-format lint-c lint-clang lint-python lint-shell format
lint: lint-format lint-python lint-shell lint-clang lint-c

format:
	clang-format -i $(C_FILES)

lint-format:
	@clang-format --dry-run --Werror $(C_FILES)

lint-c: $(TIDY_STAMPS)

# gcc builds the tree. A recent clang only parses it, which is enough for its warnings.
LINT_CLANG ?= clang-22
lint-clang: | all
	@$(LINT_CLANG) -fsyntax-only $(LANGUAGE) $(WARNINGS) -Werror $(FORTIFY) $(CFLAGS) \
	  $(filter %.c,$(C_FILES))

# After `all`, which makes the generated includes. The limit on the analyser's paths keeps the whole
# tree to a few minutes.
$(BUILD)/tidy/%.ok: %.c .clang-tidy | all
	@mkdir -p $(@D)
	@clang-tidy --quiet $< -- $(LANGUAGE) -Xclang -analyzer-config -Xclang max-nodes=30000 \
	  >$@.log 2>&1 || { cat $@.log; exit 1; }
	@mv $@.log $@

lint-python:
	$(PYTHON) -m flake8 .
	$(PYTHON) -m mypy --strict --cache-dir $(BUILD)/mypy --ignore-missing-imports $(PYTHON_SOURCES)

lint-shell:
	shellcheck -x -P SCRIPTDIR $(SHELL_SCRIPTS)
