import logging
import os

from ahrsd.service.journal import BackgroundHandler, RepeatLimit


def test_a_fault_that_repeats_for_an_hour_takes_a_few_lines_and_hides_no_other():
    now, said = 0, []
    limit = RepeatLimit(lambda: now)
    for now in range(3600):
        record = logging.makeLogRecord({"msg": "fault", "subject": "mqtt" if now == 1234 else "imu"})
        if limit.filter(record):
            said.append(record)
    assert 10 < len(said) < 20
    assert [record.subject for record in said].count("mqtt") == 1
    assert "lines like this were held back" in said[-1].getMessage()


def test_a_run_of_one_fault_does_not_hide_the_next_of_the_same_part():
    limit = RepeatLimit(lambda: 0)
    lines = [f"lost {count} bytes" for count in range(20)] + ["was unplugged"]
    said = [line for line in lines if limit.filter(logging.makeLogRecord({"msg": line, "subject": "receiver 0"}))]
    assert said == [*lines[:6], "was unplugged"]


def test_a_journal_that_takes_nothing_holds_nobody_up_and_the_loss_is_counted():
    reading, writing = os.pipe()
    handler = BackgroundHandler(writing)
    for _ in range(3000):  # 300 kB, where a pipe holds 64
        handler.handle(logging.makeLogRecord({"msg": "x" * 99}))
    with os.fdopen(reading) as journal:
        for _ in range(1000):
            assert journal.readline() == "x" * 99 + "\n"
        handler.handle(logging.makeLogRecord({"msg": "last"}))
        assert next(line for line in journal if line.startswith("last")).endswith("earlier lines were lost)\n")
    handler.close(), os.close(writing)
