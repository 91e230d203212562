EXTENSION = rsjoin
EXTVERSION = 0.3.0
MODULE_big = rsjoin
DATA = $(wildcard sql/rsjoin--*.sql)

CORE_SOURCES = $(wildcard src/core/*.cpp src/core/*/*.cpp)
PG_SOURCES = $(wildcard src/pg/*.cpp src/pg/*/*.cpp)
OBJS = $(patsubst %.cpp,%.o,$(CORE_SOURCES) $(PG_SOURCES))

# As system headers, PostgreSQL's own are not held to C++'s warnings.
PG_CPPFLAGS = -I$(srcdir)/src -isystem $(includedir_server)
PG_CXXFLAGS = -std=c++17 -fvisibility=hidden -fvisibility-inlines-hidden -MMD -MP
SHLIB_LINK = -lstdc++ -lm
EXTRA_CLEAN = build $(OBJS:.o=.d)

REGRESS = setup basics queries sides types refusals transactions alterations partitions privileges \
	readers views filters conditions lists estimates paper
REGRESS_OPTS = --encoding=UTF8
ISOLATION = visibility deadlocks

# The bitcode step ignores PG_CXXFLAGS. PGXS keeps header dependencies by a file's name without its
# folder, so the compiler's own are used instead.
override with_llvm = no
override autodepend = no

PG_CONFIG ?= pg_config
PGXS := $(wildcard $(shell $(PG_CONFIG) --pgxs 2>/dev/null))
ifdef PGXS
include $(PGXS)
else
all install:
	$(error PostgreSQL's server headers were not found. Set PG_CONFIG, or run tools/setup build)
endif

-include $(OBJS:.o=.d)

# The core includes none of PostgreSQL, and does not need its aliasing rules.
$(CORE_SOURCES:.cpp=.o): override CXXFLAGS += -O3 -DNDEBUG -fstrict-aliasing -fno-math-errno
# Loops over batches are written for the vectoriser.
$(filter src/pg/scan/range_filter.o src/pg/vector/% src/pg/aggregate/%,$(OBJS)): override CXXFLAGS += -O3

include $(dir $(firstword $(MAKEFILE_LIST)))tools/targets.mk
