# Builds ../../build/bench/partition-bench, with engine-bench's reader, generators and workloads.
# It needs zlib, and at run time gpmetis (Debian's metis) for the lines about METIS.

ROOT := ../..
BUILD := $(ROOT)/build/bench/partitions
PROGRAM := $(ROOT)/build/bench/partition-bench

CFLAGS ?= -O2 -g
FLAGS := -std=gnu11 -fopenmp -pthread -Wall -Wextra -Wshadow -Wmissing-prototypes -Wvla -Werror $(CFLAGS)

ENGINE := $(wildcard $(ROOT)/src/engine/*.c $(ROOT)/src/engine/*/*.c)
SHARED := $(patsubst %,$(ROOT)/bench/engine/%.c,generate host lines read script)
SOURCES := $(ENGINE) $(SHARED) $(wildcard $(ROOT)/bench/partitions/*.c)
OBJECTS := $(SOURCES:$(ROOT)/%.c=$(BUILD)/%.o)

$(PROGRAM): $(OBJECTS)
	@$(CC) $(FLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS) -lz -lm

$(BUILD)/%.o: $(ROOT)/%.c Makefile
	@mkdir -p $(@D)
	@$(CC) $(FLAGS) -I$(ROOT)/src -MMD -MP -c -o $@ $<

.PHONY: clean
clean:
	rm -rf $(BUILD) $(PROGRAM)

-include $(OBJECTS:.o=.d)
