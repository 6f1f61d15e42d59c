"""The rules that the `auto` preset chooses among, and how it chooses.

A rule is one way to drive the pulses: a set of values for the `Settings`. Every rule runs on the
same controller. Some terms recur:

- *The paper* is Kako et al. (2020), whose equations the controller follows.
- The *twin* is the controller's arithmetic on a CPU. A *bench* is real optics. An *emulation*
  stands in for those, on the twin or in the gateware.
- A rule's constants were fitted at its *full step*. If J has a large negative eigenvalue, that step
  oscillates, so the rule takes a share of it. Its *pace* is then the progress that it makes in a
  round trip, where a full step makes 1, and its trials grow longer to make up for it.
- All the rules but one have momentum, and differ only in their constants. The first of them is also
  named `momentum`, as is the preset that runs whichever of them suits a problem best.

Read the files in this order:

- `auto.py` makes the choice, step by step, and names the file for a build that has only one rule.
- `shape.py` measures what the choice depends on, with the eigenvalues of `spectrum.py`.
  `scales.py` finds binary slack and product variables.
- `mixes.py` says which rules take turns on each kind of problem.
- `effort.py` says how long a trial is, and how many trials a run has. `large.py` says what
  differs on a large sparse problem.
- `momentum.py` turns the constants of `tunings.py` into the settings of a rule with momentum.
- `chaotic.py` has the rule without momentum, in its two forms.
- `choices.py` has the helpers that they share.
"""
