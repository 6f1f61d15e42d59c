"""The blocks that work across a round trip: J m, the energy and the mean magnitude."""

import zlib
from typing import Any

import numpy as np
from cocotb.triggers import ClockCycles

from mfbcim.chip import formats as f
from mfbcim.devices.twin import arithmetic as twin
from mfbcim.jobs.scaling import scale
from mfbcim_gateware.core.controller.product import store_layout
from mfbcim_gateware.core.layouts import tag_layout

from ..cases import random_problem, sizes
from ..ports import around, pack, play, power_up, signed_words, unpack, words
from .harness import BLOCKS, BUILD, configure, packed, test

WIDTH, PACE = BUILD.samples_per_clock, BUILD.clocks_per_sample


def _tags(n: int, trips: int) -> list[dict[str, int]]:
    """Round trips back to back, a clock at a time."""
    beats = -(-n // WIDTH)
    return [
        {
            "valid": phase == 0,
            "held": 1,
            "phase": phase,
            "first": beat == 0,
            "last": beat == beats - 1,
            "beat": beat,
            "present": (1 << min(WIDTH, n - beat * WIDTH)) - 1,
        }
        for _ in range(trips)
        for beat in range(beats)
        for phase in range(PACE)
    ]


def _beats(rows: np.ndarray, bits: int) -> list[int]:
    """Lanes beyond N hold rubbish."""
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % WIDTH)), constant_values=-1)
    return [pack(beat, bits) for beat in padded.reshape(-1, WIDTH) for _ in range(PACE)]


@test
async def loader_product_energy_and_magnitude(dut: Any) -> None:
    await power_up(dut)
    product, random, trips = BLOCKS.product, np.random.default_rng(0), 4
    for n, extreme in zip(sizes(BUILD), (True, False, False, False), strict=True):
        r = await configure(dut, spins=n, magnitude_shift=n.bit_length() - 1, magnitude_scale=20000)
        scaled = scale(random_problem(BUILD, n, fields=True, extreme=extreme), BUILD)
        weights, J = scaled.packed(BUILD.weight_bits), scaled.matrix(n).astype(np.int64)
        await play(dut, "r", {"weights_rewind__strobe": (0, [1])}, {})
        loading = {"i__valid": (0, [1] * len(weights)), "i__payload": (0, weights)}
        stores = (await play(dut, "loader", loading, {"store": 1}))["store"]
        assert int(dut.r__weights_crc.value) == zlib.crc32(weights.astype("<u4").data)
        assert all(store_layout(BUILD).from_bits(store).valid for store in stores)
        await play(dut, "product", {"store": (0, stores), "clear": (0, [1] * 20)}, {})
        await ClockCycles(dut.clk, 8)

        x = words(random, trips * n, f.SAMPLE.bits).reshape(trips, n)
        x[0] = f.SAMPLE.low
        spins, length = np.where(x < 0, -1, 1), -(-n // WIDTH) * PACE
        tags, samples, negative = (
            packed(tag_layout(BUILD), _tags(n, trips)),
            _beats(x, 14),
            _beats(x < 0, 1),
        )
        inputs = {"tag": (0, tags), "levels": (product.SAMPLE_TIME, samples)}
        inputs["negative"] = product.SIGN_TIME, negative
        times = {"sums": length - PACE + product.sum_time, "pair_terms": product.pair_time}
        seen = await play(dut, "product", inputs, times)
        sums = [unpack(flat, product.sum_bits, WIDTH) for flat in seen["sums"][::PACE]]
        np.testing.assert_array_equal(np.reshape(sums, (trips, -1))[:, :n], x @ J)

        inputs = {
            "tag": (0, tags),
            "negative": (0, negative),
            "pair_terms": (0, seen["pair_terms"]),
        }
        inputs["fields"] = 0, _beats(np.tile(scaled.fields, (trips, 1)), f.FIELD.bits)
        energies = (await play(dut, "energy", inputs, {"energy": BLOCKS.energy.delay}))["energy"]
        exact = scaled.problem.energy(spins) / scaled.unit
        np.testing.assert_array_equal(
            signed_words(energies[length - 1 :: length], f.ENERGY.bits), exact
        )

        inputs = {"tag": (0, tags), "amplitudes": (0, samples)}
        means = (await play(dut, "magnitude", inputs, {"mean": BLOCKS.magnitude.delay}))["mean"]
        expected = twin.mean_magnitude(r, np.abs(x).sum(axis=1))
        np.testing.assert_array_equal(means[length - PACE :: length], expected)


@test
async def loader_only_counts_the_words_beyond_j(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, spins=1)
    await play(dut, "r", {"weights_rewind__strobe": (0, [1])}, {})
    valid = [1, 0] * (3 * BUILD.spins)
    seen = await play(dut, "loader", {"i__valid": (0, valid)}, {"store": 1})
    stores = map(store_layout(BUILD).from_bits, seen["store"])
    assert [store.column for store in stores if store.valid] == list(range(BUILD.spins))
    assert int(dut.r__weights_count.value) == sum(valid)


@test
async def energy_at_the_limits_of_its_format(dut: Any) -> None:
    await power_up(dut)
    block, n = BLOCKS.largest_energy, f.ENERGY.high // f.FIELD.high + 1
    tags = [{"valid": 1, "held": 1, "present": 1, "first": k == 0} for k in range(n)]
    for total in around(f.ENERGY.low, f.ENERGY.high, reach=1):
        fields = [f.FIELD.high] * (n - 1) + [abs(total) - f.FIELD.high * (n - 1)]
        inputs = {
            "tag": (0, packed(tag_layout(block.build), tags)),
            "negative": (0, [total > 0] * n),
            "fields": (0, fields),
        }
        times = dict.fromkeys(("energy", "overflow"), block.delay)
        seen = await play(dut, "largest_energy", inputs, times)
        held = np.clip(total, f.ENERGY.low, f.ENERGY.high)
        assert signed_words(seen["energy"], f.ENERGY.bits)[-1] == held
        assert seen["overflow"] == [0] * (n - 1) + [held != total]


@test
async def magnitude_at_the_limit_of_its_multiplier(dut: Any) -> None:
    await power_up(dut)
    await configure(dut, magnitude_shift=0, magnitude_scale=f.MANTISSA.high)
    tags = packed(
        tag_layout(BUILD), [{"valid": 1, "present": 1, "first": k == 0} for k in range(5)]
    )
    for total in around(f.MANTISSA.high):
        inputs = {"tag": (0, tags), "amplitudes": (0, [-8000] * 4 + [total - 32000])}
        seen = await play(dut, "magnitude", inputs, {"mean": BLOCKS.magnitude.delay})
        assert seen["mean"][-1] == min(total, f.MANTISSA.high) - 1
