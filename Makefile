EXTENSION = incgraph
EXTVERSION = $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" $(EXTENSION).control)
DATA = $(wildcard sql/incgraph--*.sql)
HEADERS = src/engine/view/incgraph_program.h

# OpenMP is a library of its own, which only workers load: see src/engine/base/openmp.h.
OPENMP_SOURCE = src/engine/base/openmp.c
OPENMP_LIBRARY = incgraph_openmp$(DLSUFFIX)

MODULE_big = incgraph
SOURCES = $(filter-out $(OPENMP_SOURCE),$(sort $(wildcard src/*.c src/*/*.c src/engine/*/*.c)))
OBJS = $(SOURCES:.c=.o)
SHLIB_LINK = -lm -pthread
EXTRA_CLEAN = $(OBJS:.o=.d) $(OPENMP_LIBRARY) build

REGRESS = $(filter-out incgraph--%,$(basename $(notdir $(sort $(wildcard sql/*.sql)))))
REGRESS_OPTS = --load-extension=incgraph --encoding=UTF8 --no-locale
ISOLATION = $(basename $(notdir $(sort $(wildcard test/isolation/specs/*.spec))))
ISOLATION_OPTS = --load-extension=incgraph --inputdir=test/isolation

PG_CPPFLAGS = -Isrc '-DPGDLLEXPORT=__attribute__((visibility("default")))'
PG_CFLAGS = -std=gnu11 -fvisibility=hidden -fopenmp-simd -pthread -MMD -MP -Wno-declaration-after-statement

# Nothing here gains from being inlined by the JIT, and building its bitcode would need clang.
override with_llvm = no

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

all: $(OPENMP_LIBRARY)

$(OPENMP_LIBRARY): $(OPENMP_SOURCE) src/engine/base/openmp.h src/engine/base/host.h
	$(CC) $(filter-out -MMD -MP,$(CFLAGS)) $(CPPFLAGS) $(LDFLAGS) -fopenmp -shared -o $@ $<

install: install-openmp
install-openmp: $(OPENMP_LIBRARY) installdirs
	$(INSTALL_SHLIB) $(OPENMP_LIBRARY) '$(DESTDIR)$(pkglibdir)/'

uninstall: uninstall-openmp
uninstall-openmp:
	rm -f '$(DESTDIR)$(pkglibdir)/$(OPENMP_LIBRARY)'

dist:
	git archive --prefix=$(EXTENSION)-$(EXTVERSION)/ -o $(EXTENSION)-$(EXTVERSION).tar.gz HEAD

.PHONY: install-openmp uninstall-openmp dist

-include $(OBJS:.o=.d)
