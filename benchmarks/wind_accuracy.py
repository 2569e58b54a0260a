"""Time of flight and wind against known truth. All is simulated but the last row, which needs the measured echoes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Row, print_table
from tests.tof import targets
from tests.tof.frames import IDEAL, Bench, make_stage
from tests.wind.targets import joined, tunnel_errors_m_s, two_way_runs, worst_mean_error

MEASURED = Path(__file__).resolve().parents[2] / "shared" / "data" / "air_40khz"
HALF_CYCLE_US = 12.5


def _one_frame() -> Iterator[Row]:
    calibration = Bench(**IDEAL).calibration(count=200)
    worst_us = np.abs(targets.thesis_errors_us(calibration, 100)).max()
    yield Row("The thesis's seven speeds", f"within {worst_us:.3f} µs", "0.02 µs", worst_us < 0.02)
    worst_m_s = np.abs(tunnel_errors_m_s()).max()
    yield Row("Its tunnel's times, back to speed", f"within {worst_m_s:.2f} m/s", "0.15 m/s", worst_m_s < 0.15)
    for snr_db in (30, 20, 10):
        run, bound_us = targets.steady_run(calibration, snr_db, 3000)
        errors, coverage = run.settled().errors(), run.coverage()
        yield Row(
            f"One frame at {snr_db} dB",
            f"{1e3 * errors.std():.1f} ns, {errors.std() / bound_us:.2f} times the bound; bias "
            f"{1e3 * errors.mean():+.1f} ns; {len(errors) / len(run):.1%} settled; {coverage:.1%} within 2σ",
            "1.25 times; 20 ns; 90 to 99 %",
            errors.std() < 1.25 * bound_us and abs(errors.mean()) < 0.02 and 0.9 <= coverage <= 0.99,
        )


def _tracked() -> Iterator[Row]:
    calibration = Bench().calibration(count=200)
    for snr_db, allowed in ((10, 0), (0, 10)):
        run = targets.gusty_run(calibration, snr_db, 10_000)
        errors = run.errors("tracked_us")
        slips, share = int(np.sum(np.abs(errors) > HALF_CYCLE_US)), len(errors) / len(run)
        yield Row(
            f"Tracked, 10,000 gusty frames at {snr_db} dB",
            f"{slips} a cycle off; {share:.1%} tracked; {run.coverage('tracked_us'):.1%} within 2σ",
            f"{allowed}; 95 %",
            slips <= allowed and share >= 0.95,
        )
    upsets = [targets.upset_runs(calibration, angle, seed) for angle in (0, 60, 120, 150) for seed in range(5)]
    frames = max(targets.frames_to_recover(run) for jump, _, cleared in upsets for run in (jump, cleared))
    after = joined(run for jump, _, cleared in upsets for run in (jump, cleared))
    wrong = int(np.sum(np.abs(after.scores()) > 5)) + sum(r.valid for _, blocked, _ in upsets for r, _ in blocked)
    measured = f"right again in {frames} frame(s); {wrong} wrong meanwhile"
    yield Row("A jump of 30 m/s, or a path that clears, at 20 dB", measured, "20; 0", frames <= 20 and not wrong)


def _two_way() -> Iterator[Row]:
    runs = two_way_runs(range(-40, 41, 10), range(-20, 51, 10))
    speed, kelvin = (worst_mean_error(runs, name) for name in ("speed_m_s", "sonic_temperature_c"))
    yield Row(
        "`two-way`, -40 to 40 m/s, -20 to 50 °C, 20 dB, means of 20",
        f"within {speed:.3f} m/s and {kelvin:.3f} K; {joined(runs).coverage('speed_m_s'):.1%} within 2σ",
        "0.05 m/s, 0.1 K",
        speed < 0.05 and kelvin < 0.1,
    )


def _flaws() -> Iterator[Row]:
    calibration = Bench().calibration(count=200)
    for band_hz in (2e3, 6e3):
        run = Bench(noise_band_hz=band_hz, gusts=1).run(make_stage(calibration), 2000, 10)
        share = Bench(noise_band_hz=band_hz, blocked=True).run(make_stage(calibration), 2000, 10).valid_share()
        yield Row(
            f"Noise {band_hz / 1e3:g} kHz wide, 10 dB",
            f"{run.coverage():.1%} within 2σ; {share:.2%} valid while blocked",
            "90 to 99 %; none",
            0.9 <= run.coverage() <= 0.99 and share == 0,
        )
    bench = Bench()
    bench.change(transducer_frequency=40.4e3)
    run = bench.run(make_stage(calibration), 500, 20)
    measured = f"bias {run.errors().mean():+.2f} µs; {run.coverage():.1%} within 2σ"
    yield Row("Transducers 1 % off tune, 20 dB", measured, "90 %", run.coverage() >= 0.9)


def _changes() -> Iterator[Row]:
    calibration = Bench().calibration(count=200)
    for work, change in (
        ("Bandwidth falls from 6 to 4.6 kHz", {"transducer_bandwidth": 4.6e3}),
        ("Bandwidth rises to 8.5 kHz", {"transducer_bandwidth": 8.5e3}),
        ("Tuning rises by 1 %", {"transducer_frequency": 40.4e3}),
        ("Tuning falls by 0.5 %", {"transducer_frequency": 39.8e3}),
    ):
        counts = [
            np.mean(
                [np.sum(np.abs(run.scores()) > 4.5) for run in targets.change_runs(calibration, 10, change, 50, **air)]
            )
            for air in ({}, {"angle": 0, "wind_speed": 12, "gusts": 3})
        ]
        measured = f"{counts[0]:.2f} in steady air, {counts[1]:.2f} in gusts"
        yield Row(f"{work} at 10 dB: frames over 4.5σ out, of the next 40", measured)


def _measured() -> Iterator[Row]:
    lines = [targets.measured_line(MEASURED, cm) for cm in targets.DISTANCES_CM]
    speeds, rms_us = [line[2] for line in lines], max(line[3] for line in lines)
    refused = sum(not empty.valid for _, empty, _, _ in lines)
    yield Row(
        "Measured echoes, calibrated on each of 8 distances in turn",
        f"{min(speeds):.1f} to {max(speeds):.1f} m/s, at most {rms_us:.1f} µs rms; no target: {refused} of 8 invalid",
        "343 to 353 m/s, 20 µs; 8",
        min(speeds) > 343 and max(speeds) < 353 and rms_us < 20 and refused == len(lines),
    )


def rows() -> Iterator[Row]:
    yield from _one_frame()
    yield from _tracked()
    yield from _two_way()
    yield from _flaws()
    yield from _changes()
    if MEASURED.is_dir():
        yield from _measured()


if __name__ == "__main__":
    print_table(rows())
