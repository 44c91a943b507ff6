# Builds ../../build/bench/engine-bench, which times the engine without a server.
# It needs zlib, and takes in igraph if pkg-config finds it.

ROOT := ../..
BUILD := $(ROOT)/build/bench
PROGRAM := $(BUILD)/engine-bench

CFLAGS ?= -O2 -g
FLAGS := -std=gnu11 -fopenmp -pthread -Wall -Wextra -Wshadow -Wmissing-prototypes -Wvla -Werror $(CFLAGS)

ifeq ($(shell pkg-config --exists 'igraph >= 0.10' && echo yes),yes)
IGRAPH_FLAGS := -DHAVE_IGRAPH $(patsubst -I%,-isystem %,$(shell pkg-config --cflags-only-I igraph))
IGRAPH_LIBS := $(shell pkg-config --libs igraph)
endif

SOURCES := $(wildcard $(ROOT)/src/engine/*.c $(ROOT)/src/engine/*/*.c $(ROOT)/bench/engine/*.c)
OBJECTS := $(SOURCES:$(ROOT)/%.c=$(BUILD)/%.o)

$(PROGRAM): $(OBJECTS)
	@$(CC) $(FLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS) $(IGRAPH_LIBS) -lz -lm

$(BUILD)/%.o: $(ROOT)/%.c Makefile
	@mkdir -p $(@D)
	@$(CC) $(FLAGS) -I$(ROOT)/src $(IGRAPH_FLAGS) -MMD -MP -c -o $@ $<

.PHONY: clean
clean:
	rm -rf $(BUILD)

-include $(OBJECTS:.o=.d)
