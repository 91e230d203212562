EXTENSION = rsjoin
EXTVERSION = 0.1.0
MODULE_big = rsjoin
DATA = $(wildcard sql/rsjoin--*.sql)

CORE_SOURCES = $(wildcard src/core/*.cpp src/core/*/*.cpp)
PG_SOURCES = $(wildcard src/pg/*.cpp src/pg/*/*.cpp)
OBJS = $(patsubst %.cpp,%.o,$(CORE_SOURCES) $(PG_SOURCES))

# As system headers, PostgreSQL's own are not held to C++'s warnings.
PG_CPPFLAGS = -I$(srcdir)/src -isystem $(includedir_server)
PG_CXXFLAGS = -std=c++17 -fvisibility=hidden -fvisibility-inlines-hidden
SHLIB_LINK = -lstdc++ -lm
EXTRA_CLEAN = build .deps

# The bitcode step ignores PG_CXXFLAGS, and header dependencies are off by default.
override with_llvm = no
override autodepend = yes

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

# The core includes none of PostgreSQL, and does not need its aliasing rules.
$(CORE_SOURCES:.cpp=.o): override CXXFLAGS += -DNDEBUG -fstrict-aliasing -fno-math-errno
