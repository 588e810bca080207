from tests.capture.fuzz import fuzz


def test_a_sample_of_the_fuzzer_passes_and_reaches_both_outcomes():
    tally = fuzz(frames=20_000, reports=500, files=1000)
    assert 0 < tally["malformed reports"] < tally["reports"] / 2
    assert 0 < tally["malformed frames"] < tally["frames"] / 2
    assert 0 < tally["refused files"] < tally["files"]
