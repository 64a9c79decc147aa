"""What the live page shows of a site in trouble."""

from cognss.adapters.web.figures import Trouble
from tests.web.test_live_page import Site, serving


def test_the_page_does_not_call_a_site_in_trouble_healthy(browser):
    site = Site().run(3, "lost")
    site.monitor.troubles = [Trouble("ephemerides", "there are no ephemerides")]
    with serving(site) as url:
        browser.open(url)
        browser.wait_for_text("#banner", "there are no ephemerides")
        assert "in trouble" in browser.text("#tiles") and "healthy" not in browser.text("#tiles")
