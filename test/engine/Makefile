# Tests of the engine, which need no PostgreSQL. Each test_NAME.c is a program.
#
#   make check              all of them under AddressSanitizer and UndefinedBehaviorSanitizer
#   make check TESTS=graph  only test_graph.c
#   make fast               at -O2 without sanitizers; takes TESTS too
#   make race               under ThreadSanitizer; takes TESTS too
#   make arm64              built by the cross compiler, and run under qemu-user; takes TESTS too
#   make fuzz SECONDS=60    random change sequences under libFuzzer, which needs clang
#   make libraries VARIANT=fast   only libharness.a and libengine.a, in ../../build/engine/fast
#
# SEED=n picks other random histories.

ROOT := ../..
VARIANT ?= sanitized
BUILD := $(ROOT)/build/engine/$(VARIANT)
SECONDS ?= 60
TESTS ?= $(patsubst test_%.c,%,$(wildcard test_*.c))

flags_sanitized := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
flags_fast := -O2
flags_arm64 := -O2
runner_arm64 := qemu-aarch64 -L /usr/aarch64-linux-gnu
flags_race := -O1 -fsanitize=thread -DPLAIN_THREADS
flags_fuzz := $(flags_sanitized) -fsanitize=fuzzer-no-link -DPLAIN_THREADS -Wno-pass-failed

WARNINGS := -Wall -Wextra -Wshadow -Wmissing-prototypes -Wvla -Werror
FLAGS := -std=gnu11 -g -fopenmp -pthread $(flags_$(VARIANT)) $(WARNINGS) $(CFLAGS)

ENGINE := $(patsubst $(ROOT)/%.c,$(BUILD)/%.o,$(wildcard $(ROOT)/src/engine/*.c $(ROOT)/src/engine/*/*.c))
HARNESS := $(patsubst %.c,$(BUILD)/test/engine/%.o,$(wildcard harness/*.c))
LIBRARIES := $(BUILD)/libharness.a $(BUILD)/libengine.a

# Idle threads that spin would starve the tests that run beside them.
export OMP_WAIT_POLICY := passive

.PHONY: check fast race arm64 fuzz run-fuzzer libraries clean
.SECONDARY:

check: $(TESTS:%=run-%)

fast race:
	@$(MAKE) --no-print-directory check VARIANT=$@

arm64:
	@$(MAKE) --no-print-directory check VARIANT=arm64 CC=aarch64-linux-gnu-gcc AR=aarch64-linux-gnu-ar

fuzz:
	@$(MAKE) --no-print-directory run-fuzzer VARIANT=fuzz CC=clang

libraries: $(LIBRARIES)

# An input that fails is kept beside the program, which takes its name to run it again.
run-fuzzer: $(BUILD)/fuzz_changes
	@mkdir -p $(BUILD)/corpus
	$< -max_total_time=$(SECONDS) -max_len=600 -len_control=0 -timeout=30 -artifact_prefix=$(BUILD)/ $(BUILD)/corpus

$(BUILD)/fuzz_changes: $(BUILD)/test/engine/fuzz_changes.o $(LIBRARIES)
	@$(CC) $(FLAGS) -fsanitize=fuzzer -o $@ $^ -lm

run-%: $(BUILD)/test_%
	@if $(runner_$(VARIANT)) $< > $<.log 2>&1; then echo "ok $*"; else cat $<.log; echo "not ok $*"; exit 1; fi

$(BUILD)/test_%: $(BUILD)/test/engine/test_%.o $(LIBRARIES)
	@$(CC) $(FLAGS) -o $@ $^ -lm

$(BUILD)/libengine.a: $(ENGINE)
$(BUILD)/libharness.a: $(HARNESS)
$(LIBRARIES):
	@rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/%.o: $(ROOT)/%.c Makefile
	@mkdir -p $(@D)
	@$(CC) $(FLAGS) -I$(ROOT)/src -I. -MMD -MP -c -o $@ $<

clean:
	rm -rf $(ROOT)/build/engine

-include $(wildcard $(BUILD)/*/*/*.d $(BUILD)/*/*/*/*.d)
