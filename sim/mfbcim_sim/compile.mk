# Read after the makefile that Verilator writes for a design. verilate.py asks for one of two goals.

# Verilator's own runtime takes longer to compile than a small design, so designs share an archive
# of it. Only the parts that are called on every clock are optimised.
runtime.a: $(VK_GLOBAL_OBJS)
OPT_GLOBAL = $(if $(filter verilated.o verilated_vpi.o,$@),-O1,-O0)

# The compiler takes seconds over Verilator's headers, so a design and its harness are compiled as
# one file, unless Verilator found the design so large that it split it for several cores.
ifeq ($(VM_PARALLEL_BUILDS),1)
  DESIGN_OBJS = $(VK_USER_OBJS) $(VK_OBJS)
else
  DESIGN_OBJS = whole.o
endif

design: $(DESIGN_OBJS)
	$(LINK) $(LDFLAGS) $^ runtime.a $(LDLIBS) -o $@

# The "slow" files run once, at power-up, and are not worth optimising.
whole.cpp: $(VM_FAST:=.cpp) $(VM_USER_CLASSES:=.cpp)
	printf '#include "%s"\n' $^ > $@
	echo '#pragma GCC optimize "O0"' >> $@
	printf '#include "%s"\n' $(VM_SLOW:=.cpp) >> $@
