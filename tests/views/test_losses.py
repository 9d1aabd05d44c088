"""The dashboard's list of losses."""

from tests.service.harness import push, running

NAME = "<b>pump</b>"


def test_late_samples_show_in_the_stream_and_among_the_losses(browser):
    with running() as service:
        browser.open(service.url)
        push(service, {"stream": NAME, "value": [1, 2, 3], "time": [10, 11, 5]})
        browser.shows("#facts", "1 of them late")
        browser.shows("#losses", "Losses")
        browser.find("#losses").click()
        browser.shows(".reject", NAME)
        browser.shows(".reject", "1 sample(s) came late")
        browser.driver.get("about:blank")
