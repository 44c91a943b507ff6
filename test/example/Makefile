# An extension with two vertex programs, built against the installed incgraph_program.h.
EXTENSION = incgraph_example
MODULES = incgraph_example
DATA = incgraph_example--1.0.sql
REGRESS = programs

PG_CONFIG ?= pg_config
PG_CPPFLAGS = -I$(shell $(PG_CONFIG) --includedir-server)/extension/incgraph
override with_llvm = no

PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)
