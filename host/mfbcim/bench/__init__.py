"""Drives an optical bench through the gateware's converters.

There are four things to do with a bench:

    by_hand/       drives it by hand, for aligning it
    calibrate/     measures it, in the steps that `calibrate.STEPS` lists, and gives a `Calibration`
    run/           locks it from that calibration, and solves jobs on it
    loopback.py    tests the converters, with a cable in the bench's place

They share the other modules, each of which builds on those before it:

    timing.py      where in a round trip the gateware acts, and how many spins fit
    outputs.py     the DACs' coding, limits and safe codes
    limits.py      those limits in words, and whether they have widened
    watcher.py     the hooks through which the live page looks on
    port.py        the laser's clock, arming, faults and captures
    lease.py       the thread that keeps the outputs armed between calls
    pilots.py      the spare slots whose known drive shows the gain, the offsets and the phases
    servos.py      the settings of the loops that track the ADC's baseline and the modulator's null
    locks.py       the settings of the phase locks on the slow outputs
    configured.py  a port that is set up from a calibration, and what its pilots read
    digitiser.py   raw captures from any slot, on a bench that may have no calibration
    cautions.py    warnings about a bench that calibrated poorly

A *level* is a share of a DAC's full scale, and an *amplitude* or a *sample* is a share of the
ADC's. `trips` counts round trips. docs/glossary.md has the other terms.
"""
