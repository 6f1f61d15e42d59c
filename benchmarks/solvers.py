"""The twin and its peers behind one call, for compare.py.

A solver is made for one problem, and `run(length, trials, seed)` gives each trial's spins and the
seconds that the trials took. Converting the problem is never timed.
"""

import contextlib
import io
import math
from time import perf_counter

import numpy as np

import mfbcim


class Solver:
    package: str
    lengths: tuple[int, ...]  # to try at 100 spins
    step_sizes = (None,)  # to try with each length, if the solver is given one as `step_size`
    least_batch, most_batch = 1, 4096  # trials in one call, for each core
    most_history = math.inf  # trials times spins times steps, for a solver that stores them all


class Twin(Solver):
    """A step is a round trip."""

    package, preset = "mfbcim", "auto"
    lengths = (30, 44, 60, 100, 200, 400, 800, 1600)

    def __init__(self, problem, cores):
        self.problem = problem
        # Enough to fill a vector for each rule, unless the problem is large.
        self.least_batch = 128 if problem.n <= 1000 else 16

    def run(self, length, trials, seed):
        options = {"round_trips": length, "trials": trials, "seed": seed}
        result = mfbcim.solve(self.problem, preset=self.preset, **options)
        return result.trial_spins, result.seconds


class TwinMomentum(Twin):
    preset = "momentum"


class Annealer(Solver):
    """A step is a sweep. The sampler has one thread and releases the GIL, so each core gets one."""

    package = "dwave-samplers"
    lengths = (12, 25, 50, 100, 200, 400, 800, 1600, 3200, 6400)

    def __init__(self, problem, cores):
        import dimod

        couplings = problem.rows, problem.cols, -problem.weights
        self.model = dimod.BQM.from_numpy_vectors(-problem.fields, couplings, 0, "SPIN")
        self.cores = cores

    def sample(self, length, trials, seed):
        from dwave.samplers import SimulatedAnnealingSampler

        found = SimulatedAnnealingSampler().sample(
            self.model, num_sweeps=length, num_reads=trials, seed=seed
        )
        return found, found.info["timing"]["sampling_ns"] / 1e9

    def run(self, length, trials, seed):
        from concurrent.futures import ThreadPoolExecutor

        seeds = range(seed * self.cores, (seed + 1) * self.cores)
        with ThreadPoolExecutor(self.cores) as pool:
            parts = list(pool.map(lambda s: self.sample(length, trials // self.cores, s), seeds))
        spins = [found.record.sample[:, np.argsort(found.variables)] for found, _ in parts]
        return np.vstack(spins), max(seconds for _, seconds in parts)


class Tabu(Annealer):
    """One tabu search with no restart. A step is a flip, chosen by looking at every spin."""

    lengths = (100, 200, 400, 800, 1600, 3200, 6400, 12800, 25600)

    def sample(self, length, trials, seed):
        from dwave.samplers import TabuSampler

        effort = {"coefficient_z_first": length, "lower_bound_z": 0, "num_restarts": 0}
        start = perf_counter()
        found = TabuSampler().sample(
            self.model, num_reads=trials, seed=seed, timeout=None, **effort
        )
        return found, perf_counter() - start


class OpenJij(Annealer):
    """Its simulated annealing. It gets no seed, which would make all its reads alike."""

    package = "openjij"

    def sample(self, length, trials, seed):
        from openjij import SASampler

        found = SASampler().sample(self.model, num_sweeps=length, num_reads=trials)
        return found, found.info["list_exec_times"].sum() / 1e6


class Qaia(Solver):
    """MindQuantum's, with default settings, on J with a largest weight of 1."""

    package, algorithm, least_batch, most_batch = "mindquantum", "BSB", 32, 256
    lengths = (25, 50, 100, 200, 400, 800, 1600)

    def __init__(self, problem, cores):
        unit = np.abs(problem.weights).max(initial=0) or 1
        self.J = problem.matrix() / unit
        self.h = problem.fields[:, None] / unit if problem.fields.any() else None

    def run(self, length, trials, seed):
        from mindquantum.algorithm import qaia

        np.random.seed(seed)
        solver = getattr(qaia, self.algorithm)(self.J, self.h, n_iter=length, batch_size=trials)
        start = perf_counter()
        solver.update()
        return np.where(solver.x.T < 0, -1, 1), perf_counter() - start


class QaiaDiscrete(Qaia):
    algorithm = "DSB"


class QaiaCfc(Qaia):
    algorithm = "CFC"


class Bifurcation(Solver):
    """A step is one of the integrator's. The pressure is set to end its ramp with the run."""

    package, mode, least_batch, most_batch = "simulated-bifurcation", "ballistic", 64, 512
    lengths = (100, 200, 400, 800, 1600, 3200, 6400)
    time_step = 0.1

    def __init__(self, problem, cores):
        import torch
        from simulated_bifurcation.core import Ising

        torch.set_num_threads(cores)
        self.ising = Ising(problem.matrix(), -problem.fields, dtype=torch.float32)

    def run(self, length, trials, seed):
        import simulated_bifurcation
        import torch

        torch.manual_seed(seed)
        slope = 1 / (self.time_step * length)
        simulated_bifurcation.set_env(time_step=self.time_step, pressure_slope=slope)
        start = perf_counter()
        spins = self.ising.minimize(
            agents=trials, max_steps=length, mode=self.mode, verbose=False, early_stopping=False
        )
        return spins.numpy().T, perf_counter() - start


class DiscreteBifurcation(Bifurcation):
    mode = "discrete"


class NumpyBifurcation(Solver):
    """Ballistic simulated bifurcation (Goto et al. 2021), written out in NumPy.

    The packages are slow for their method, so this is the harder peer. A step is one of the
    integrator's. Fields act as couplings to a spin that is held at +1.
    """

    package, least_batch, most_batch = "numpy", 128, 512
    lengths = (50, 100, 200, 400, 800)
    step_sizes = (0.5, 1, 1.25, 1.35)  # on a spin glass, it is unstable from the root of 2
    step_size, start_within = 1, 0.01

    def __init__(self, problem, cores):
        # Goto's scale, which is 0.5 / sqrt(N) for couplings of +1 and -1.
        rms_field = math.sqrt(2 * np.sum(problem.weights**2) / problem.n)
        scale = 0.5 / (rms_field or 1)
        self.J = (scale * problem.matrix()).astype(np.float32)
        self.h = (scale * problem.fields[:, None]).astype(np.float32)

    def run(self, length, trials, seed):
        shape, has_fields = (2, len(self.J), trials), self.h.any()
        start = perf_counter()
        draws = np.random.default_rng(seed).uniform(-self.start_within, self.start_within, shape)
        position, momentum = draws.astype(np.float32)
        # With the momentum in units of a step's move, the step's size costs no more arithmetic.
        momentum *= self.step_size
        force = self.step_size**2
        J, h = force * self.J, force * self.h
        for step in range(length):
            momentum += J @ position - force * (1 - step / length) * position
            if has_fields:
                momentum += h
            position += momentum
            # A spin stops at a wall. Assigning through the mask takes nine times as long as this.
            momentum *= np.abs(position) <= 1
            np.clip(position, -1, 1, out=position)
        return np.where(position.T < 0, -1, 1), perf_counter() - start


class CimOptimizer(Solver):
    """A step is an Euler step. Its default rule and settings, on J with a largest weight of 1."""

    package, least_batch, most_batch = "cim-optimizer", 16, 256
    lengths = (500, 1000, 2000, 4000)
    most_history = 40_000_000  # about 1 GB

    def __init__(self, problem, cores):
        import torch
        from cim_optimizer.solve_Ising import Ising

        torch.set_num_threads(cores)
        unit = np.abs(problem.weights).max(initial=0) or 1
        self.ising = Ising(problem.matrix() / unit, problem.fields / unit)

    def run(self, length, trials, seed):
        import torch

        torch.manual_seed(seed)
        start = perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            solved = self.ising.solve(
                num_runs=trials,
                num_parallel_runs=trials,
                num_timesteps_per_run=length,
                hyperparameters_randomtune=False,
                return_spin_trajectories_all_runs=False,
                suppress_statements=True,
            )
        return np.array(solved.result["spin_config_all_runs"]), perf_counter() - start


SOLVERS = {
    "twin": Twin,
    "twin-momentum": TwinMomentum,
    "numpy-bsb": NumpyBifurcation,
    "annealer": Annealer,
    "openjij": OpenJij,
    "tabu": Tabu,
    "ballistic-sb": Bifurcation,
    "discrete-sb": DiscreteBifurcation,
    "qaia-bsb": Qaia,
    "qaia-dsb": QaiaDiscrete,
    "qaia-cfc": QaiaCfc,
    "cim-optimizer": CimOptimizer,
}
