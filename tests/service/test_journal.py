import logging

from ahrsd.service.journal import RepeatLimit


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
