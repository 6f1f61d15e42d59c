"""Registers of the controller, the emulator, the sequencer and the recorders."""

from enum import IntEnum

from .. import formats as f
from ..builds import MAX_SPINS, Build
from ..schedules import MAX_SEGMENTS, SCHEDULED, SEGMENT_STRIDE
from .schema import Access, Block, Register, Window

READ, SETTING, PUSH, POP = Access.READ, Access.SETTING, Access.PUSH, Access.POP


class Mode(IntEnum):
    """Where the samples come from."""

    EMULATE = 0
    STREAM = 1
    BENCH = 2


# A record in `results` or `states` is these words, then the spins: bit i is set where spin i is -1.
RECORD_HEADER = ("trial", "energy", "round_trip")
# A row in `trace` is these words.
TRACE_HEADER = ("round_trip", "energy", "pump", "target")
# In the units of each queue's level, which its `_from` counts too, from the start of the run.
# A build with many beats has more room for probes.
QUEUE_DEPTHS = {"results": 1024, "states": 4096, "trace": 1024, "probes": 1024}
SATURATION_KINDS = ("sample", "feedback", "error", "optics")
# A beat is announced this many clocks before its samples, while its pulses' state is fetched.
SAMPLE_LEAD = 3
# A bench announces it a clock sooner still, so that the core can take that from a register.
BENCH_LEAD = SAMPLE_LEAD + 1
# `unattended` falls when a queue of records has this many words, which is most of a serial frame.
CROWDED_WORDS = 448


def probe_depth(build: Build) -> int:
    return max(QUEUE_DEPTHS["probes"], 4 << (build.beats - 1).bit_length())


def _schedule(name: str, what: str) -> list[Register]:
    return [
        Register(f"{name}_start", SETTING, f.RAMP, f"{what} at the start of a trial."),
        Register(
            f"{name}_length",
            SETTING,
            MAX_SEGMENTS.bit_length(),
            f"How many of `{name}_segments` it follows, up to {MAX_SEGMENTS}.",
        ),
    ]


def _segments() -> list[Window]:
    length = MAX_SEGMENTS * SEGMENT_STRIDE
    doc = f"Each segment's step, last round trip and end, in {SEGMENT_STRIDE} words."
    return [
        Window(f"{name}_segments", PUSH, 0x0700 + k * length, length, doc)
        for k, name in enumerate(SCHEDULED)
    ]


CONTROLLER = Block(
    "Controller",
    0x0100,
    [
        Register("spins", SETTING, 14, "N, from 1 to the build's size.", 1),
        Register("adc_offset", SETTING, f.SAMPLE, "Subtracted from each sample."),
        Register("smoothing", SETTING, 3, "Signs and error fields average 2^smoothing samples."),
        Register("coupling_limit", SETTING, 14, "J multiplies samples held within this,", 1 << 13),
        Register("coupling_shift", SETTING, 4, "and rounded to multiples of 2^shift, to 2^13."),
        Register("use_fields", SETTING, 1, "Whether `fields` and `biases` are read."),
        Register("magnitude_shift", SETTING, 4, "The sum of magnitudes is shifted right by this,"),
        Register("magnitude_scale", SETTING, f.MANTISSA, "then multiplied by this, for a mean."),
        Register("steady_magnitude", SETTING, 15, "Unless 0, it takes the place of that mean."),
        Register("sum_shift", SETTING, 5, "Right shift of J m."),
        Register("feedback_shift", SETTING, 5, "Right shift from e gain J m to feedback."),
        Register("error_from_feedback", SETTING, 1, "Error fields level the feedback (CFC)."),
        Register("level_shift", SETTING, 5, "Right shift from e gain J m to what CFC squares."),
        Register("beta_shift", SETTING, 5, "Right shift of an error field's change."),
        Register("error_start", SETTING, f.ERROR, "e at the start of a trial."),
        Register("error_min", SETTING, f.ERROR, "Least e."),
        Register("error_max", SETTING, f.ERROR, "Greatest e."),
        *_schedule("pump", "pi"),
        *_schedule("target", "alpha"),
        *_schedule("gain", "The feedback gain's mantissa"),
        *_schedule("self_gain", "The self-feedback"),
        Register("momentum", SETTING, f.SELF_GAIN, "Share of a sample's change that is fed back."),
        Register("beta_start", SETTING, f.RAMP, "The mantissa of beta dt at the start of a trial."),
        Register("beta_step", SETTING, f.RAMP, "Added to that after each round trip."),
        Register("beta_timeout", SETTING, 31, "Trips with no new best that zero beta; 0: never."),
        Register("law_shift", SETTING, 5, "Right shift from abs(E - E_opt) to an index of `law`."),
        Register("law_last", SETTING, 8, "The last index of `law` in use."),
        Register("round_trips", SETTING, 31, "Round trips in a trial.", 1),
        Register("stop_energy", SETTING, f.ENERGY, "A trial ends at or below it.", f.ENERGY.low),
        Register(
            "pairs", SETTING, 26, "Pairs whose weight is not zero, if the energy counts them."
        ),
        Register("weights_rewind", PUSH, 1, "The next word of `weights` is J's first."),
        Register("weights_count", READ, 32, "Words stored since the rewind."),
        Register("weights_crc", READ, 32, "Their CRC-32, as zlib computes it."),
    ],
    [
        Window("law", PUSH, 0x0400, f.LAW_ENTRIES, "rho_p tanh (low half), rho_a tanh (high)."),
        *_segments(),
        Window("fields", PUSH, 0x2000, MAX_SPINS, "h, for the energy."),
        Window("biases", PUSH, 0x4000, MAX_SPINS, "h, for the feedback."),
    ],
)

EMULATOR = Block(
    "Emulator",
    0x0180,
    [
        Register("seed", SETTING, 32, "With the trial's index, the noise source's key."),
        Register("dt", SETTING, f.MANTISSA, "dt."),
        Register("out_coupling", SETTING, f.MANTISSA, "j dt."),
        Register("loss", SETTING, f.RATE, "(1 + j) dt."),
        Register("nonlinearity", SETTING, f.NONLINEARITY, "dt g2 mu^2 at full scale."),
        Register("amplitude_limit", SETTING, f.AMPLITUDE_FACTOR, "Greatest abs(mu)."),
        Register("vacuum_noise", SETTING, f.NOISE_LEVEL, "Measurement noise, with back-action."),
        Register("detector_noise", SETTING, f.NOISE_LEVEL, "Excess noise in a sample."),
        Register("feedback_noise", SETTING, f.NOISE_LEVEL, "Noise in a displacement."),
        Register("pump_noise", SETTING, f.NOISE_LEVEL, "Noise in p dt, for each pulse."),
        Register("injected_offset", SETTING, f.SAMPLE, "Added to each sample."),
        Register("dropped_bits", SETTING, 4, "Low bits that the emulated ADC lacks."),
    ],
)

RUN = Block(
    "Run",
    0x0200,
    [
        Register("mode", SETTING, 2, "0 emulate, 1 stream, 2 bench."),
        Register("first_trial", SETTING, 31, "The index of the run's first trial."),
        Register("trials", SETTING, 31, "Trials in the run.", 1),
        Register("start", PUSH, 1, "Clear the queues, counters and histogram, then run."),
        Register("stop", PUSH, 1, "Start no more round trips. The queues keep their words."),
        Register("running", READ, 1, "Set from `start` until the last record is queued."),
        Register("unattended", READ, 1, "It is, and no queue is filling up."),
        Register("results_level", READ, 16, "Words waiting in `results`."),
        Register("states_level", READ, 16, "Words waiting in `states`."),
        Register("trace_level", READ, 16, "Rows waiting in `trace`."),
        Register("probes_level", READ, 16, "Beats waiting in `probes`."),
        *(
            Register(f"{queue}_from", PUSH, 16, "Pop from here on, and free all that came before.")
            for queue in QUEUE_DEPTHS
        ),
        Register("results", POP, 32, "Queue: a record of each trial's best state."),
        Register("record_states", SETTING, 1, "Whether `states` is fed."),
        Register("state_window", SETTING, 30, "States at most this far above the trial's best."),
        Register("states", POP, 32, "Queue: a record of each state inside the window."),
        Register("states_lost", READ, 32, "Records that found `states` full."),
        Register("lossless", SETTING, 1, "Emulation waits for room in `states` and the trace."),
        Register("histogram_base", SETTING, f.ENERGY, "Where bin 1 starts; bin 0 is all below."),
        Register("histogram_shift", SETTING, 5, "A bin spans 2^shift; the last is all above."),
        Register("trace_every", SETTING, 31, "Trace the first trial every so many trips; 0: no."),
        Register("trace", POP, 32, "Queue: round trip, energy, pump and target."),
        Register("probes", POP, 32, "Queue: sample (low half) and e (high) of traced beats."),
        Register("trace_lost", READ, 32, "Rows that found the trace full."),
        Register(
            "record_trials", SETTING, 31, "The first so many trials' samples feed `feedback`."
        ),
        Register("record_permits", SETTING, 31, "How many of those trials may have begun."),
        Register("record_overflowed", READ, 1, "A bench's samples came with no room for them."),
        Register("snapshot", PUSH, 1, "Copy the two 64-bit counts into the next four registers."),
        Register("clocks_low", READ, 32, "Clocks in the run."),
        Register("clocks_high", READ, 32, "Their high half."),
        Register("trips_low", READ, 32, "Round trips in the run, over all trials."),
        Register("trips_high", READ, 32, "Their high half."),
        Register("latency", READ, 8, "Most clocks seen from a last sample to the first feedback."),
        Register("run_token", SETTING, 32, "The host's mark on its run, which a reset wipes."),
        *(
            Register(f"saturated_{kind}", READ, 32, f"Pulses whose {kind} arithmetic saturated.")
            for kind in SATURATION_KINDS
        ),
    ],
    [
        Window("histogram", READ, 0x0800, f.HISTOGRAM_BINS, "Round trips in each bin of energy."),
        Window("traced", PUSH, 0x6000, MAX_SPINS, "1 for each beat that feeds `probes`."),
    ],
)
