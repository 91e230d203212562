# The library's identity, and the targets for development, which docs/development.md describes.

# Two builds must not share memory if their layouts may differ, be it by a field or by a compiler. So
# a build is known by a checksum of its code.
BUILD_ID = src/pg/memory/build_id
$(BUILD_ID).o: $(BUILD_ID).cpp $(filter-out $(BUILD_ID).o,$(OBJS))
	$(COMPILE.cc) -DRSJOIN_CHECKSUM="\"$$(cat $(sort $(filter %.o,$^)) | cksum | cut -d' ' -f1)\"" -o $@ $<

# Exported, since the scripts and the tests read them.
export PG_CONFIG

.PHONY: demo test soak fuzz valgrind bench charts lint dist deb

# These set the machine up first, and then build in a second make that sees the result.
build = $(MAKE) --no-print-directory -s -j$(shell nproc) $(1)
cluster = tools/sandbox tools/with-cluster

demo:
	@tools/setup build
	@echo "Building rsjoin" && $(call build,all)
	@$(cluster) tools/demo

test:
	@tools/setup build test
	@$(call build,all build/bin/core_test build/sanitized/core_test)
	@tools/run-tests "$(REGRESS)" "$(ISOLATION)"

soak: export SOAK_SECONDS ?= 1200
soak: TAP = test/t/015_soak.pl
fuzz: export FUZZ_SECONDS ?= 600
fuzz: TAP = test/t/013_random_queries.pl
soak fuzz:
	@tools/setup build test
	@$(call build,all)
	@tools/sandbox prove --verbose $(TAP)

# Each worker takes seconds to start, so only the isolation tests have them.
valgrind:
	@tools/setup build valgrind
	@$(call build,all)
	@VALGRIND=1 SETTINGS='max_worker_processes = 0' $(cluster) pg_regress --bindir= $(REGRESS_OPTS) $(REGRESS)
	@VALGRIND=1 $(cluster) pg_isolation_regress --bindir= $(ISOLATION)

bench:
	@tools/setup build test
	@$(call build,all build/bin/bench)
	@$(cluster) bin/bench

charts:
	@tools/setup build test
	@$(call build,all build/bin/bench)
	ONLY=store $(cluster) bin/bench >build/store.md
	tools/chart dashboard <build/store.md >docs/dashboard.svg
	$(cluster) tools/chart live >build/live.svg && mv build/live.svg docs/live.svg
	tools/chart speed <docs/performance.md >docs/speed.svg

lint:
	@tools/setup build test lint
	@tools/lint

dist:
	@mkdir -p build
	git archive --format=zip --prefix=rsjoin-$(EXTVERSION)/ --output=build/rsjoin-$(EXTVERSION).zip HEAD

deb:
	@tools/setup build deb
	@$(call build,all)
	@tools/deb $(EXTVERSION)

# The core's tests and the benchmark are programs of their own.
TEST_SOURCES = $(wildcard test/core/*.cpp)
BENCH_SOURCES = $(wildcard test/bench/*.cpp)
SANITIZE = -fsanitize=address,undefined -fno-sanitize-recover=all
compile = mkdir -p $(@D) && $(CXX) -std=c++17 -MMD -MP -Isrc -c -o $@ $<

build/plain/%.o: %.cpp
	$(compile) -O2 -g -I$(shell $(PG_CONFIG) --includedir)
build/sanitized/%.o: %.cpp
	$(compile) -O1 -g1 $(SANITIZE)

build/bin/core_test: $(TEST_SOURCES:%.cpp=build/plain/%.o) $(CORE_SOURCES:.cpp=.o)
	mkdir -p $(@D) && $(CXX) -o $@ $^ -lgtest_main -lgtest
build/sanitized/core_test: $(patsubst %.cpp,build/sanitized/%.o,$(TEST_SOURCES) $(CORE_SOURCES))
	$(CXX) $(SANITIZE) -o $@ $^ -lgtest_main -lgtest
build/bin/bench: $(BENCH_SOURCES:%.cpp=build/plain/%.o) $(CORE_SOURCES:.cpp=.o)
	mkdir -p $(@D) && $(CXX) -o $@ $^ -L$(shell $(PG_CONFIG) --libdir) -lpq -pthread

-include $(shell find build/plain build/sanitized -name '*.d' 2>/dev/null)
