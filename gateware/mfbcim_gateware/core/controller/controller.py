"""The controller's stages, joined up.

A round trip has two halves. While its samples arrive, they are conditioned and multiplied by J.
Once the last is in, every sum J m is complete, and the controller *answers*: it gives each pulse
its feedback, in the order in which they came. The energy is not needed for that. It is finished
meanwhile, and the law then sets the *drive* of the trial's next round trip, or ends the trial.
The package's `__init__.py` defines the terms.

    Stage               Takes                              Gives

    while the samples arrive
    ConditionStage      raw samples                        samples, levels, amplitudes and signs
    Product             levels, signs                      J m, and the energy's pair terms
    Energy              pair terms, signs, h               E
    Law                 E                                  the status, and the next drive

    in the answer
    Framer              the last beat's tag                the answer's tags
    DriveStage          the last drive, amplitudes         pump, target, gains, beta, mean magnitude
    SelfFeedbackStage   samples, its gain                  the self-feedback
    FeedbackStage       J m, e, h, gain, self-feedback     the feedback
    ErrorFieldStage     amplitudes, target, beta           e, which it then updates

Here is one round trip of four pulses, a to d, on `int8-128`. Clock 0 is that of the last beat's
tag. Other builds differ by a few clocks, and more pulses only make each row longer.

    clock                     0         5         10        15        20        25        30
    tag                 a b c d
    raw samples               a b c d
    samples, levels             a b c d
    amplitudes, signs             a b c d
    answer tag                          a b c d
    J m                                         a b c d
    feedback                                                  a b c d
    new error fields                                                                    a b c d
    pair terms                                    a b c d
    energy                                                      E
    status and drive                                                              S
"""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.data import View
from amaranth.lib.wiring import In, Out

from mfbcim.chip import formats as f
from mfbcim.chip.builds import Build
from mfbcim.chip.registers.core import CONTROLLER

from ...lib.memories import READ_LATENCY, local_copy
from ...lib.pipeline import Timed
from ...lib.ports import beat_of, fixed, registers, share
from ..framer import Framer
from ..lanes import BeatPipeline
from ..layouts import PROBE, TURNAROUND, field_format, status_layout, tag_layout
from ..tables import per_pulse
from .drive import DRIVE_TIME, DriveStage
from .energy import Energy
from .error_field import ErrorFieldStage
from .feedback import FeedbackStage
from .law import Law
from .product import Product, store_layout
from .samples import ConditionStage
from .self_feedback import SelfFeedbackStage

# The registers `weights_...` belong to `loader.py`, which fills the banks through the port `store`.
_SETTINGS = [entry.name for entry in CONTROLLER if not entry.name.startswith("weights_")]
_SAMPLE_TIME, _AMPLITUDE_TIME = ConditionStage.SAMPLE_TIME, ConditionStage.AMPLITUDE_TIME


class Controller(wiring.Component):
    """Takes a round trip's samples and answers with its feedback.

    Counted from the last beat's tag, the first beat of feedback leaves at `feedback_time` and the
    status at `status_time`. A trial's next round trip must wait for that status. Other trials'
    need only be MIN_SPACING clocks apart, which is why an emulation overlaps several.
    """

    product_class: type[Product] = Product
    energy_class: type[Energy] = Energy

    def __init__(self, build: Build) -> None:
        self.build = build
        self.condition = ConditionStage(build)
        self.product = self.product_class(build)
        self.energy = self.energy_class(build, self.product.local_field_bits)
        self.law = Law(build)
        self.framer = Framer(build)
        self.drive = DriveStage(build)
        self.self_feedback = SelfFeedbackStage(build, own_time=FeedbackStage.OWN_TIME)
        self.feedback_stage = FeedbackStage(build, self.product.sum_bits)
        self.error_fields = ErrorFieldStage(build)

        # The answer starts just so early that its first beat meets the first sum.
        self.answer_time = self.product.sum_time - FeedbackStage.SUM_TIME
        self.feedback_time = self.answer_time + FeedbackStage.DELAY
        # The energy likewise starts so as to meet the product's terms.
        self._energy_start = self.product.pair_time - self.energy.pair_time
        self.energy_time = self._energy_start + self.energy.delay
        self._last_phase = build.clocks_per_sample - 1
        self.status_time = self._last_phase + self.energy_time + Law.DELAY
        stored = self.answer_time + ErrorFieldStage.STORED
        next_answer = self.status_time + TURNAROUND + self.answer_time
        assert next_answer + ErrorFieldStage.FIRST_READ >= stored, "it would read a stale e"

        width, tag = build.samples_per_clock, tag_layout(build)
        super().__init__(
            {
                "registers": In(registers(*_SETTINGS)),
                "clear": In(1),  # held until the pipelines are empty
                "store": In(store_layout(build)),  # J
                "tag": In(tag),
                "samples": In(beat_of(f.SAMPLE, build)),  # SAMPLE_LEAD clocks after their tag
                "sample_tag": Out(tag),
                "measured": Out(beat_of(f.SAMPLE, build)),  # with it: m, without the ADC's offset
                "sign_tag": Out(tag),
                "negative": Out(width),  # with it: the spins that are -1
                "feedback_tag": Out(tag),
                "feedback": Out(beat_of(f.FEEDBACK, build)),  # with it: each pulse's displacement,
                "pump": Out(fixed(f.PUMP)),  # p,
                "probes": Out(beat_of(PROBE, build)),  # and what the trace keeps
                "status": Out(status_layout(build)),
                "sample_overflows": Out(width),  # a bit for each lane that saturates
                "feedback_overflows": Out(width),
                "error_overflows": Out(width + 1),  # and one for the energy and the law
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.product = self.product
        for name in (
            *("condition", "energy", "law", "framer"),
            *("drive", "self_feedback", "feedback_stage", "error_fields"),
        ):
            m.submodules[name] = stage = getattr(self, name)
            share(m, self.registers, stage.registers)

        arriving = BeatPipeline(m, self.build, self.tag)
        negative = Timed(self.condition.negative, _AMPLITUDE_TIME)
        self._condition_and_multiply(arriving, negative)
        self._keep_for_the_answer(arriving)
        self._find_energy(arriving, negative)
        self._apply_law(arriving)
        self._answer(BeatPipeline(m, self.build, self._start_answer(arriving)))
        return m

    def _condition_and_multiply(self, p: BeatPipeline, negative: Timed) -> None:
        condition, product = self.condition, self.product
        p.m.d.comb += [
            condition.tag.eq(self.tag),
            condition.raw.eq(self.samples),
            product.clear.eq(self.clear),
            product.store.eq(self.store),
            product.tag.eq(self.tag),
            product.levels.eq(condition.levels),
            product.negative.eq(condition.negative),
            self.sample_overflows.eq(condition.overflows),
            self.sample_tag.eq(p.tag(_SAMPLE_TIME).value),
            self.measured.eq(condition.samples),
            self.sign_tag.eq(p.tag(negative.time + 1).value),
            self.negative.eq(p.at(negative, negative.time + 1)),
        ]

    def _keep_for_the_answer(self, p: BeatPipeline) -> None:
        """The answering stages each store what they will need of the arriving pulses."""
        p.m.d.comb += [
            self.self_feedback.sample_tag.eq(p.tag(_SAMPLE_TIME).value),
            self.self_feedback.samples.eq(self.condition.samples),
        ]
        for stage in (self.drive, self.error_fields):
            p.m.d.comb += [
                stage.amplitude_tag.eq(p.tag(_AMPLITUDE_TIME).value),
                stage.amplitudes.eq(self.condition.amplitudes),
            ]

    def _find_energy(self, p: BeatPipeline, negative: Timed) -> None:
        r, build, start = self.registers, self.build, self._energy_start
        # The external fields take a read, and a clock to be zeroed if the problem has none.
        early = p.tag(start - READ_LATENCY - 1)
        stored = per_pulse(p, build, "fields", field_format(build), r.fields, early)
        fields = p.stage("used", Mux, local_copy(p.m, r.use_fields), stored, 0)
        p.m.d.comb += [
            self.energy.tag.eq(p.tag(start).value),
            self.energy.negative.eq(p.at(negative, start)),
            self.energy.fields.eq(fields.value),
            self.energy.pair_terms.eq(self.product.pair_terms),
        ]

    def _apply_law(self, p: BeatPipeline) -> None:
        law, tag = self.law, p.tag(self.energy_time - 1).value
        overflow = Timed(self.energy.overflow, self.energy_time)
        energy_overflow = p.at(overflow, self.energy_time + Law.DELAY)
        p.m.d.comb += [
            law.tag.eq(tag),
            # The law acts once a round trip, on the last clock of its last beat.
            law.tag.valid.eq(tag.held & tag.last & (tag.phase == self._last_phase)),
            law.energy.eq(self.energy.energy),
            self.status.eq(law.status),
            self.drive.status.eq(law.status),
            self.drive.next_drive.eq(law.drive),
            self.error_overflows[-1].eq(law.overflow | law.status.valid & energy_overflow),
        ]

    def _start_answer(self, p: BeatPipeline) -> View:
        """After the last sample, count the round trip's beats out again. Returns their tag."""
        framer, tag = self.framer, p.tag(self.answer_time - 1).value
        p.m.d.comb += [
            framer.clear.eq(self.clear),
            framer.start.eq(tag.valid & tag.last),
            framer.trip.eq(tag),
            framer.step.eq(1),
        ]
        return framer.tag

    def _answer(self, p: BeatPipeline) -> None:
        """Give each pulse its feedback, and move its error field. `p` follows the answer's tag."""
        own, feedback, errors = self.self_feedback, self.feedback_stage, self.error_fields
        drive = self.drive.drive
        for stage in (self.drive, own, feedback, errors):
            p.m.d.comb += stage.answer_tag.eq(p.tag(0).value)
        p.m.d.comb += [
            own.gain.eq(drive.self_gain),
            feedback.gain.eq(drive.gain),
            feedback.magnitude.eq(self.drive.magnitude),
            feedback.errors.eq(errors.errors),
            feedback.sums.eq(self.product.sums),
            feedback.own.eq(own.own),
            errors.target.eq(drive.target),
            errors.beta.eq(drive.beta),
            errors.products.eq(feedback.products),
            self.feedback_tag.eq(p.tag(FeedbackStage.DELAY).value),
            self.feedback.eq(feedback.feedback),
            self.pump.eq(p.at(Timed(drive.pump, DRIVE_TIME), FeedbackStage.DELAY)),
            self.probes.eq(errors.probes),
            self.feedback_overflows.eq(feedback.overflows),
            self.error_overflows[:-1].eq(errors.overflows),
        ]
