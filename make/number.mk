# The powers of ten that util/number.c multiplies by are computed here, not kept in the sources.
$(BUILD)/generated/powers_of_ten.inc: scripts/powers_of_ten.c
	@mkdir -p $(@D)
	@$(CC) -std=c17 $(WARNINGS) $< -o $(@D)/powers_of_ten
	@$(@D)/powers_of_ten > $@

$(BUILD)/core/util/number.o: $(BUILD)/generated/powers_of_ten.inc
