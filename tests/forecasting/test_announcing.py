from qdecast.errors import collected_notices, notice
from qdecast.forecasting.fitting import attempt_each


def test_a_notice_that_many_series_share_is_cut_short_and_a_rare_one_kept():
    def work(number):
        notice(f"The input 'heat' of 'shop {number}' is {number - 9.5} at 2024-01-{number:02}.")
        if number == 70:
            notice("Something else.")

    with collected_notices() as told:
        attempt_each(work, range(100), 1, "Testing")
    assert [text.split("'")[3] for text in told[:-1]] == [f"shop {n}" for n in range(5)]
    assert told[-2].endswith("There are 95 more notices like this one.")
    assert told[-1] == "Something else."
