# Targets: all (default), test, tests, bench, lint, install, uninstall, dist, clean.
#
#   PETSC_DIR, PETSC_ARCH   the PETSc to build for; without them, the active conda environment's or the one that pkg-config finds
#   BUILD=dir               where everything built goes, one directory for each configuration
#   PREFIX, DESTDIR         where to install
#   WERROR=1                warnings are errors
#   HOST=0                  without src/host, the tuned kernels: all is then right and slower
#   SANITIZE=1              AddressSanitizer and UBSan
#   MPIEXEC, TESTFLAGS      the launcher, by default PETSc's own, and arguments for tests/run.py

# Some of conda-forge's compilers set BUILD, to the machine's type.
ifeq ($(BUILD),$(CONDA_TOOLCHAIN_BUILD))
  BUILD := build
endif
BUILD      ?= build
PREFIX     ?= /usr/local
CFLAGS     ?= -O3 -g
PKG_CONFIG ?= pkg-config
PYTHON     ?= python3

version_part = $(shell awk '$$2 == "PETSCSADDLE_VERSION_$(1)" { print $$3 }' include/petscsaddle.h)
VERSION := $(call version_part,MAJOR).$(call version_part,MINOR).$(call version_part,SUBMINOR)
# The soname's number. It changes only with a release that breaks programs linked against an earlier one.
ABI := 0.1

.DELETE_ON_ERROR:
.PHONY: all tests test bench lint install uninstall dist clean print-% FORCE
all:

# ---- PETSc ----

ifeq ($(PETSC_DIR),)
  PETSC_PC := $(or $(if $(CONDA_PREFIX),$(wildcard $(CONDA_PREFIX)/lib/pkgconfig/PETSc.pc)),petsc)
else
  PETSC_PC := $(firstword $(wildcard $(PETSC_DIR)/$(PETSC_ARCH)/lib/pkgconfig/PETSc.pc $(PETSC_DIR)/lib/pkgconfig/PETSc.pc))
endif
# conda-forge's pkg-config takes a PREFIX in its environment for the place to search.
petsc_pc       = $(if $(PETSC_PC),$(shell PREFIX= $(PKG_CONFIG) $(1) $(PETSC_PC) 2>/dev/null))
PETSC_LIBDIR  := $(call petsc_pc,--variable=libdir)
petsc_variable = $(if $(PETSC_LIBDIR),$(shell sed -n 's/^$(1) *= *//p' $(PETSC_LIBDIR)/petsc/conf/petscvariables))

ifeq ($(PETSC_LIBDIR),)
  ifneq ($(filter-out clean dist uninstall,$(or $(MAKECMDGOALS),all)),)
    $(error $(if $(PETSC_DIR),No PETSc.pc under PETSC_DIR=$(PETSC_DIR) PETSC_ARCH=$(PETSC_ARCH) or no $(PKG_CONFIG) to read it,PETSc not found. Set PETSC_DIR and PETSC_ARCH; or run scripts/bootstrap demo to install one))
  endif
endif

# Not taken from the environment: any compiler but PETSc's own may bring another MPI.
CC           := $(call petsc_pc,--variable=ccompiler)
FC           := $(call petsc_pc,--variable=fcompiler)
MPIEXEC      ?= $(call petsc_variable,MPIEXEC)
PETSC_STATIC := $(filter no,$(call petsc_variable,BUILDSHAREDLIB))
# PETSc.pc leaves MPI out, which only a wrapper such as mpicc brings by itself.
PETSC_CFLAGS := $(call petsc_pc,--cflags) $(call petsc_variable,MPI_INCLUDE) $(call petsc_variable,HYPRE_INCLUDE)
PETSC_LIBS   := $(call petsc_pc,--variable=ldflag_rpath)$(PETSC_LIBDIR) $(call petsc_pc,--libs $(if $(PETSC_STATIC),--static)) $(call petsc_variable,MPI_LIB) $(call petsc_variable,BLASLAPACK_LIB) -lm -ldl

# ---- Building ----

WITHOUT_HOST := $(if $(filter 0,$(HOST)),src/host/% tests/host/% benchmarks/kernels.c)
sources       = $(filter-out $(WITHOUT_HOST),$(wildcard $(1)))

# PETSc's headers are system headers here because they do not pass -Wextra.
SANITIZERS := $(if $(filter 1,$(SANITIZE)),-fsanitize=address -fsanitize=undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
LANGUAGE   := -std=gnu11 -fopenmp-simd -Wall -Wextra -Iinclude -Isrc -Iexamples -Itests/support $(patsubst -I%,-isystem %,$(PETSC_CFLAGS)) $(if $(WITHOUT_HOST),-DSADDLE_WITHOUT_HOST) $(CPPFLAGS)
COMPILE    := $(CC) $(LANGUAGE) $(if $(filter 1,$(WERROR)),-Werror) -fPIC -fvisibility=hidden $(SANITIZERS) $(CFLAGS)
LINK       := $(CC) $(SANITIZERS) $(CFLAGS) $(LDFLAGS)

objects          = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
LIBRARY_OBJECTS := $(call objects,$(call sources,src/*.c src/*/*.c src/*/*/*.c))
PROBLEM_OBJECTS := $(call objects,$(filter-out examples/saddle.c,$(wildcard examples/*.c)))
SUPPORT_OBJECTS := $(call objects,$(wildcard tests/support/*.c))
TESTS           := $(patsubst %.c,$(BUILD)/%,$(call sources,tests/*/test_*.c))
UNIT_TESTS      := $(filter $(BUILD)/tests/unit/% $(BUILD)/tests/host/%,$(TESTS))
BENCHMARKS      := $(patsubst %.c,$(BUILD)/%,$(call sources,benchmarks/*.c))
INSIDERS        := $(UNIT_TESTS) $(BUILD)/benchmarks/kernels
SHARED          := libpetscsaddle.so
STATIC          := libpetscsaddle.a

# A static PETSc cannot load plugins: a shared library would carry a second copy of it.
ifeq ($(PETSC_STATIC),)
  PLUGIN      := $(BUILD)/$(SHARED)
  PLUGIN_LIBS := -L$(BUILD) -Wl,-rpath,$(abspath $(BUILD)) -lpetscsaddle
  all: $(PLUGIN) $(BUILD)/petsc-plugin.conf $(BUILD)/examples/saddle
else
  PLUGIN      := $(BUILD)/$(STATIC)
  PLUGIN_LIBS := $(PLUGIN)
endif
all: $(BUILD)/$(STATIC)

# Changes only when the commands do, so that objects for two PETSc builds are never mixed.
$(BUILD)/commands: FORCE
	@mkdir -p $(@D)
	@echo '$(COMPILE) $(LINK) $(PETSC_LIBS) $(abspath $(BUILD))' > $@.new
	@if cmp -s $@.new $@; then rm $@.new; else mv $@.new $@; fi

# A test program spends its time in the library, and optimizing it would take longer than running it.
$(patsubst $(BUILD)/%,$(BUILD)/obj/%.o,$(TESTS)): UNOPTIMIZED := -O0

$(BUILD)/obj/%.o: %.c $(BUILD)/commands
	@mkdir -p $(@D)
	$(COMPILE) $(UNOPTIMIZED) -MMD -MP -c $< -o $@

# Linking PETSc matters under Python, which does not make PETSc's symbols visible to a plugin.
$(BUILD)/$(SHARED).$(VERSION): $(LIBRARY_OBJECTS) packaging/exports.map
	$(LINK) -shared -Wl,-soname,$(SHARED).$(ABI) -Wl,-z,defs -Wl,--version-script=packaging/exports.map $(LIBRARY_OBJECTS) $(PETSC_LIBS) -o $@

link_versions = ln -sf $(SHARED).$(VERSION) $(1)/$(SHARED).$(ABI) && ln -sf $(SHARED).$(ABI) $(1)/$(SHARED)
$(BUILD)/$(SHARED): $(BUILD)/$(SHARED).$(VERSION)
	$(call link_versions,$(BUILD))

# Appending, because files in different folders may share a name.
$(BUILD)/$(STATIC): $(LIBRARY_OBJECTS)
	rm -f $@
	$(AR) qcs $@ $^

options_file = sed 's|^-dll_append .*|-dll_append $(1)/$(SHARED)|' petsc-plugin.conf
$(BUILD)/petsc-plugin.conf: petsc-plugin.conf $(BUILD)/commands
	$(call options_file,$(abspath $(BUILD))) > $@

$(BUILD)/examples/saddle: $(call objects,examples/saddle.c) $(PROBLEM_OBJECTS)
	@mkdir -p $(@D)
	$(LINK) $^ $(PETSC_LIBS) -o $@

$(TESTS): $(SUPPORT_OBJECTS)
$(filter-out $(INSIDERS),$(TESTS) $(BENCHMARKS)): $(BUILD)/%: $(BUILD)/obj/%.o $(PROBLEM_OBJECTS) $(PLUGIN)
	@mkdir -p $(@D)
	$(LINK) $(filter %.o,$^) $(PLUGIN_LIBS) $(PETSC_LIBS) -o $@

# The static library lets these call the functions that the shared one hides.
$(INSIDERS): $(BUILD)/%: $(BUILD)/obj/%.o $(PROBLEM_OBJECTS) $(BUILD)/$(STATIC)
	@mkdir -p $(@D)
	$(LINK) $(filter %.o,$^) $(BUILD)/$(STATIC) $(PETSC_LIBS) -o $@

-include $(wildcard $(addprefix $(BUILD)/obj/,*/*.d */*/*.d */*/*/*.d))

# ---- Checking ----

tests: all $(TESTS)

test: tests
	$(PYTHON) tests/run.py --build $(BUILD) --mpiexec "$(MPIEXEC)" $(if $(WITHOUT_HOST),--without host) $(TESTFLAGS)

bench: all $(BENCHMARKS)
	$(PYTHON) benchmarks/compare.py --build $(BUILD) --mpiexec "$(MPIEXEC)" $(BENCHFLAGS)

lint: $(LIBRARY_OBJECTS)
	BUILD=$(BUILD) scripts/lint $(CC) $(LANGUAGE)

# For scripts: `make -s print-MPIEXEC`.
print-%:
	@echo '$($*)'

# ---- Installing ----

prefix   := $(abspath $(PREFIX))
LIBDIR   ?= $(prefix)/lib
SHAREDIR := $(prefix)/share/petscsaddle

install: $(PLUGIN) $(BUILD)/$(STATIC)
	install -d $(DESTDIR)$(prefix)/include $(DESTDIR)$(LIBDIR)/pkgconfig
	install -m 644 include/petscsaddle.h $(DESTDIR)$(prefix)/include
	install -m 644 $(BUILD)/$(STATIC) $(DESTDIR)$(LIBDIR)
	sed -e 's|@prefix@|$(prefix)|' -e 's|@libdir@|$(LIBDIR)|' -e 's|@version@|$(VERSION)|' -e 's|@cc@|$(CC)|' \
	  -e 's|@petsc_cflags@|$(PETSC_CFLAGS)|' -e 's|@petsc_libs@|$(PETSC_LIBS)|' \
	  packaging/petscsaddle.pc.in > $(DESTDIR)$(LIBDIR)/pkgconfig/petscsaddle.pc
	chmod 644 $(DESTDIR)$(LIBDIR)/pkgconfig/petscsaddle.pc
ifeq ($(PETSC_STATIC),)
	install -m 755 $(BUILD)/$(SHARED).$(VERSION) $(DESTDIR)$(LIBDIR)
	$(call link_versions,$(DESTDIR)$(LIBDIR))
	install -d $(DESTDIR)$(SHAREDIR)
	$(call options_file,$(LIBDIR)) > $(DESTDIR)$(SHAREDIR)/petsc-plugin.conf
	chmod 644 $(DESTDIR)$(SHAREDIR)/petsc-plugin.conf
endif

uninstall:
	rm -f $(addprefix $(DESTDIR)$(LIBDIR)/,$(SHARED) $(SHARED).$(ABI) $(SHARED).$(VERSION) $(STATIC) pkgconfig/petscsaddle.pc)
	rm -f $(DESTDIR)$(prefix)/include/petscsaddle.h $(DESTDIR)$(SHAREDIR)/petsc-plugin.conf
	if [ -d $(DESTDIR)$(SHAREDIR) ]; then rmdir $(DESTDIR)$(SHAREDIR); fi

DISTRIBUTED := $(wildcard .ci .clang-format .clang-tidy .gitignore CONTRIBUTING.md LICENSE README.md environment.yml makefile petsc-plugin.conf pyproject.toml ruff.toml \
  benchmarks docs examples include packaging python scripts src tests)

dist:
	@mkdir -p $(BUILD)
	tar -czf $(BUILD)/petscsaddle-$(VERSION).tar.gz --exclude=__pycache__ --owner=0 --group=0 --sort=name \
	  --transform='s|^|petscsaddle-$(VERSION)/|S' $(DISTRIBUTED)

# Names what it removes, because BUILD may be a directory that holds other things too.
clean:
	rm -rf $(BUILD)/obj
	rm -f $(TESTS) $(BENCHMARKS) $(addprefix $(BUILD)/,commands tests/seconds.json examples/saddle $(SHARED)* $(STATIC) petscsaddle-*.tar.gz)
	[ $(BUILD) -ef . ] || rm -f $(BUILD)/petsc-plugin.conf
