"""Makes recordings as the daemon does."""

import numpy as np

from ahrsd.logs.recording.recorder import Recorder, RecorderSettings
from ahrsd.samples import ImuBatch, MagSample, ReceiverBytes
from ahrsd.solution import Solution
from tests.waiting import wait_until


def ticks(seconds, start=0.0):
    """Each tick's time and samples, for a level IMU at rest and two receivers that send noise."""
    random = np.random.default_rng(round(start))
    for now in (100 + start + np.arange(round(seconds * 100)) / 100).tolist():
        gyro, accel = random.normal(0, 1e-3, (2, 3)), random.normal((0, 0, -9.81), 0.02, (2, 3))
        field = tuple(random.normal((20, 0, 45), 0.2).tolist())
        samples = [ImuBatch(now - np.array([0.006, 0.001]), gyro, accel, 25.5), MagSample(now - 0.002, field)]
        yield now, [*samples, ReceiverBytes(now, round(now * 100) % 2, random.bytes(60))]


def feed(recorder, stream, pipeline=None, patient=True):
    """Gives the solutions. A patient feeder does not outrun the writing thread."""
    solutions = []
    for now, samples in stream:
        for sample in samples:
            recorder.sample(sample)
            if pipeline:
                pipeline.push(sample)
        solutions.append(pipeline.tick(now) if pipeline else Solution(now, (1.0, 0.0, 0.0, 0.0)))
        recorder.solution(now, solutions[-1])
        if patient and len(solutions) % 500 == 0:
            wait_until(lambda: recorder.health().facts["queued"] < 1000)
    return solutions


def finish(recorder):
    wait_until(lambda: recorder.health().facts["queued"] < 500)
    recorder.close()


def record(folder, setup, stream, pipeline=None, **settings):
    recorder = Recorder(RecorderSettings(**{"keep_free": 0} | settings), folder)
    recorder.start(setup, 'name = "test"')
    solutions = feed(recorder, stream, pipeline)
    finish(recorder)
    return solutions
