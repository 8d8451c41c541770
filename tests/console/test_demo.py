"""The console of a real `buswarden demo`, in a real browser."""

import csv
import re
from urllib.parse import parse_qs, urlsplit

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from buswarden.console.words import moment
from support.broker import wait_until
from support.live import TOKEN, Site, running
from support.system import free_port

FEEDER = "MBSU1-3.RBI2--PDU1-2.RBI1"
BATTERY_LINE = "MBSU1-1.RBI2--BCDU1-1.OUT"
MARKUP, FORMULA = "<img src=x onerror=alert(1)><b>Ops</b>", "=HYPERLINK(A1)"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    port, mqtt_port = free_port(), free_port()
    flags = "--port", port, "--mqtt-port", mqtt_port, "--speed", 4
    with running(tmp_path_factory.mktemp("demo"), "demo", *flags) as demo, Site(port, mqtt_port) as site:
        site.await_ready(demo)
        wait_until(lambda: site.health["plant"] and site.health["frames"] > 12, "the plant")
        yield site


@pytest.fixture
def page(browser, site):
    site.repair()
    assert site.http.post("/api/v1/faults/acknowledge", json={"by": "Earlier shift"}).status_code == 200
    browser.resize()
    if browser.driver.current_url.startswith(f"{site.url}/") and browser.all("#viewport svg"):
        browser.run("location.hash = arguments[0]", f"token={TOKEN}")  # Loading it again takes long.
        browser.see("#faults", "No fault is active")
        browser.see("#detail-title", "Overview")
        browser.errors()
    else:
        browser.visit(f"{site.url}/#token={TOKEN}")
    browser.see("#link", "LIVE")
    return browser


def sign(page, by, comment=""):
    page.one("#remark-dialog[open] [name=by]").clear()
    page.one("#remark-dialog [name=by]").send_keys(by)
    page.one("#remark-dialog [name=comment]").send_keys(comment, Keys.ENTER)


def test_the_overview_says_what_cannot_be_seen_and_a_battery_shows_its_charge(page):
    page.see("#detail", "a regulator hides its cells")
    page.click_part("BCDU1-1")
    page.see("#detail .facts", "% ±")


def test_break_see_understand_acknowledge_repair(page, site):
    page.see("#state", "normal")
    page.click_part("MBSU2-2.RBI2")
    Select(page.one("#detail [name=kind]")).select_by_value("sensor_bias")
    Select(page.one("#detail [name=location]")).select_by_value("MBSU2-2.RBI2.I")
    page.press("Break it")

    mark = page.one("#viewport .mark:not(.alternative)")
    assert mark.get_attribute("data-part") == page.part("MBSU2-2.RBI2").get_attribute("id")
    assert "faulty" in page.look("MBSU2-2.RBI2")
    mark.click()
    page.see("#detail .sentence", "MBSU2-2.RBI2.I")
    page.see("#detail .facts", "Raised by")
    for curve in ("measured", "estimated", "statistic", "threshold"):
        page.one(f"#detail .curve.{curve}[d*=L]")
    gap = """const [measured, estimated] = document.querySelectorAll('#detail .plot .curve');
        const end = (curve) => curve.getPointAtLength(curve.getTotalLength()).y;
        return end(estimated) - end(measured)"""
    wait_until(lambda: page.run(gap) > 25, "the biased reading to be drawn above its estimate")

    page.press("Acknowledge", "#detail")
    sign(page, "Flight", "seen")
    page.see("#faults", "acknowledged")
    [fault] = site.faults()
    assert (fault["acknowledgement"]["by"], fault["acknowledgement"]["comment"]) == ("Flight", "seen")
    assert page.all("#viewport .mark")

    page.press("Repair the injected")
    page.see("#faults", "No fault is active")
    page.see("#detail-title", "cleared")
    assert not page.all("#viewport .mark")
    assert "faulty" not in page.look("MBSU2-2.RBI2")
    assert page.errors() == []


def test_a_trip_shows_its_dead_section_and_the_way_to_feed_it(page, site):
    assert page.look("MBSU1-3.RBI2") == {"live", "closed"}
    assert page.look("MBSU1-3.RBI4") == {"dead", "open"}
    site.inject("short_circuit", FEEDER)
    page.press("short circuit", "#faults")
    page.see("#state", "restorative")
    page.see("#detail .steps", "close MBSU2-3.RBI4")
    page.see("#detail .loads", "PDU1-2.RPC8")
    wait_until(lambda: page.look("PDU1-2") == {"dead"}, "the bar to go dead")
    assert "tripped" in page.look("MBSU1-3.RBI2")
    assert site.http.get("/api/v1/state").json()["operating"]["state"] == "restorative"

    page.follow("MBSU2-3.RBI4", "#detail .steps")
    page.see("#detail-title", "MBSU2-3.RBI4")
    page.driver.back()

    page.press("Shelve")
    sign(page, "Flight")
    page.see("#faults", "shelved")
    page.press("Mark repaired")
    sign(page, "Flight")
    page.see("#detail", "Marked repaired")
    page.press("Repair all")
    page.see("#faults", ", cleared")
    wait_until(lambda: page.text("#state") == "alarm", "the cleared fault to hold the banner")
    page.press("Acknowledge all")
    sign(page, "Flight")
    page.one("#state.normal")
    page.see("#faults", "No fault is active")


def test_a_new_fault_sounds_and_notifies_and_its_probe_is_told(page, site):
    page.driver.execute_cdp_cmd("Browser.grantPermissions", {"permissions": ["notifications"]})
    page.run("""window.heard = [];
        const { start } = OscillatorNode.prototype;
        OscillatorNode.prototype.start = function (when) { heard.push("tone"); start.call(this, when); };
        window.Notification = class extends Notification {
            constructor(title, options) { super(title, options); heard.push(title); } }""")
    for name in ("Sound", "Notifications"):
        page.press(f"{name} off")
        page.see("#annunciator", f"{name} on")
    wait_until(lambda: page.run("return heard.splice(0)") == ["tone"], "the trial tone")
    site.inject("high_impedance_short", BATTERY_LINE, 20)
    page.press("high impedance short", "#faults")
    assert "tone" in page.run("return heard")
    assert f"critical: high impedance short at {BATTERY_LINE}" in page.run("return heard.join()")
    page.see("#detail .probes", "Finished")
    page.press("Sound on")
    page.press("Notifications on")
    assert page.errors() == []


def test_from_a_fault_to_its_trend_to_the_diagram_as_it_was_while_new_alarms_still_show(page, site):
    channel = "PDU2-2.RBI1.VIN"
    site.inject("sensor_bias", channel, 9)
    page.press("sensor bias", "#faults")
    [fault] = site.faults()
    site.let_pass(4)
    site.repair()
    page.see("#detail-title", "cleared")
    page.follow("Trend", "#detail")
    page.one("#trend-channel").send_keys("bcdu1-1.soc", Keys.ENTER)
    page.one("#trend-plot .pane + .pane .estimated[d*=L]")
    page.see("#trend-plot .marker", f"{fault['id']} sensor bias")

    def point(time):
        since, until = (
            float(parse_qs(urlsplit(page.driver.current_url).fragment)[end][0]) for end in ("since", "until")
        )
        ground = page.run("return document.querySelector('#trend-plot .ground').getBoundingClientRect()")
        x = ground["x"] + ground["width"] * (time - since) / (until - since)
        mouse.w3c_actions.pointer_action.move_to_location(round(x), round(ground["y"] + 20))
        return mouse

    mouse, vetted = ActionChains(page.driver, duration=0), fault["vetted_at"]
    point(vetted - 8).click_and_hold()
    point(vetted + 4).release().perform()
    wait_until(
        lambda: page.one("#trend-span [name=since]").get_attribute("value") > moment(vetted - 10), "the zoom"
    )
    point(vetted + 1).click().perform()
    page.see("#trend-diagram", moment(vetted + 1))
    measured, _, _, estimated = map(float, re.findall(r"([\d.]+) V", page.text("#trend-values td"))[:4])
    assert measured - estimated == pytest.approx(9, abs=1)

    page.press("Export CSV", "#trends")
    wait_until((page.downloads / "trends.csv").exists, "the download")
    heading, *rows = (page.downloads / "trends.csv").read_text().splitlines()
    assert channel in heading and "BCDU1-1.SOC" in heading and 10 < len(rows) < 17

    page.press("Diagram at", "#trends")
    page.see("#past", f"THE PAST: {moment(vetted + 1)}")
    assert "faulty" in page.look("PDU2-2.RBI1")
    page.click_part("PDU2-2.RBI1")
    page.see("#detail td", f"{measured:.4g} V")
    site.inject("short_circuit", "PDU1-3.RPC2")
    page.see("#faults", "PDU1-3.RPC2")
    assert "tripped" not in page.look("PDU1-3.RPC2")
    page.press("Back to live")
    wait_until(lambda: "tripped" in page.look("PDU1-3.RPC2"), "the live diagram")
    assert "faulty" not in page.look("PDU2-2.RBI1") and not page.one("#past").is_displayed()
    assert page.errors() == []

    page.run("location.hash = 'at=5'")
    page.see("#past", "nothing is kept")
    assert page.look("PDU1-3.RPC2") == {"unknown"}


def test_every_view_has_an_address(browser, site):
    browser.visit(f"{site.url}/#tab=history&token={TOKEN}&what=events&unit=PDU2-1&part=PDU1-1.RPC4")
    browser.see("#detail-title", "PDU1-1.RPC4")
    assert browser.one("#filters [name=unit]").get_attribute("value") == "PDU2-1"
    assert browser.driver.current_url == f"{site.url}/#tab=history&what=events&unit=PDU2-1&part=PDU1-1.RPC4"
    browser.press("System")
    browser.click_part("BCDU1-1")
    browser.driver.back()
    browser.see("#detail-title", "PDU1-1.RPC4")
    browser.driver.back()
    browser.one("#history:not([hidden])")
    browser.driver.forward()
    browser.one("#system:not([hidden])")

    browser.run("location.hash = arguments[0]", f"tab=nonsense&part={MARKUP}")
    browser.see("#detail", f'no part is called "{MARKUP}"')
    assert browser.one("#system").is_displayed() and browser.errors() == []


def test_orbits_run_until_they_are_stopped(page, site):
    page.press("Run orbits")
    page.see("#sun", "In sunlight")
    assert site.plant()["orbit"] == 300
    site.plant("/orbit", seconds=2)
    site.until(lambda: site.plant()["sun"] < 1, "dusk", within=20)
    page.press("Stop orbits")
    page.see("#orbit", "Run orbits")
    assert site.plant()["orbit"] is None


def test_markup_and_formulas_stay_text_in_the_page_and_the_export(page, site):
    site.inject("short_circuit", "PDU2-1.RPC2")
    page.press("short circuit", "#faults")
    page.press("Acknowledge", "#detail")
    sign(page, FORMULA, MARKUP)
    page.see("#detail", MARKUP)
    page.press("History")
    page.see("#records", f"{FORMULA}: {MARKUP}")
    Select(page.one("#filters [name=what]")).select_by_value("events")
    page.one("#filters [name=unit]").send_keys("PDU2-1", Keys.ENTER)
    wait_until(lambda: "Seq" in page.text("#records") and "MBSU" not in page.text("#records"), "the filter")
    page.see("#records", MARKUP)
    assert not page.all("img, #records b")

    page.press("Export CSV")
    wait_until((page.downloads / "events.csv").exists, "the download")
    with (page.downloads / "events.csv").open(newline="", encoding="utf-8") as export:
        [row] = [row for row in csv.DictReader(export) if row["event"] == "acknowledged"]
    assert (row["by"], row["comment"]) == (f"'{FORMULA}", MARKUP)
    assert page.errors() == []


def test_the_keyboard_alone_finds_a_part_and_works_it_once_the_token_is_given(browser, site):
    site.repair()
    browser.visit(site.url)
    browser.see("#link", "LIVE")
    browser.keys("/", "pdu1-1.rpc4.i", Keys.ENTER)
    browser.see("#detail-title", "PDU1-1.RPC4")
    browser.keys(Keys.ARROW_DOWN)
    browser.see("#detail-title", "PDU1-1.RPC5")
    browser.one("#detail fieldset")
    browser.keys(Keys.ENTER)
    for _ in range(10):
        if browser.driver.switch_to.active_element.text != "Open":
            browser.keys(Keys.TAB)
    browser.keys(Keys.ENTER)

    browser.one("#token-dialog[open]")
    browser.keys("not-the-token", Keys.ENTER)
    browser.see("#token-dialog[open]", "refused")
    browser.keys(TOKEN, Keys.ENTER)
    wait_until(lambda: "open" in browser.look("PDU1-1.RPC5"), "the switch to open")
    site.plant("/commands", target="PDU1-1.RPC5", action="close")


def test_nothing_is_asked_of_any_other_address_and_no_address_holds_the_token(page, site):
    page.press("Repair all")
    page.see("#notice", "Repaired")
    addresses = [
        page.driver.current_url,
        *page.run("return performance.getEntriesByType('resource').map(e => e.name)"),
    ]
    assert len(addresses) > 10
    assert [each for each in addresses if TOKEN in each or not each.startswith(site.url)] == []
    policy = site.http.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy


def test_the_spacecraft_is_whole_and_readable_at_1440_by_900(page):
    frame, drawn, scale = page.run("""
        const svg = document.querySelector('#viewport svg'), box = svg.getBBox(), to = svg.getScreenCTM();
        const corner = (x, y) => new DOMPoint(x, y).matrixTransform(to);
        const corners = [corner(box.x, box.y), corner(box.x + box.width, box.y + box.height)];
        return [svg.getBoundingClientRect(), corners, to.a]""")
    assert frame["left"] <= drawn[0]["x"] < drawn[1]["x"] <= frame["right"]
    assert frame["top"] <= drawn[0]["y"] < drawn[1]["y"] <= frame["bottom"] <= 900
    assert scale >= 0.95
    page.one("#zoom-in").click()
    assert page.run("return document.querySelector('#viewport svg').getScreenCTM().a") > 1.2 * scale
    page.driver.refresh()  # The next test needs a view that nobody has moved.


def test_a_small_screen_keeps_the_text_readable_and_a_phone_has_the_faults_first(page):
    scale = "const svg = document.querySelector('#viewport svg'); return svg.getScreenCTM().a"
    page.resize(1024, 768)
    wait_until(lambda: 0.9 <= page.run(scale) < 0.97, "text of 9 px or more")
    page.resize(390, 844)
    faults, diagram, panel = (page.one(each).rect["y"] for each in ("#faults", "#viewport", "#detail"))
    assert faults < diagram < panel
    assert page.run("return document.documentElement.scrollWidth") <= 390
    heights = "return [...document.querySelectorAll('button')].map(each => each.offsetHeight).filter(Boolean)"
    assert min(page.run(heights)) >= 44
    page.run("scrollTo(0, 1e4)")
    box = "return document.querySelector(arguments[0]).getBoundingClientRect()"
    assert page.run("return scrollY") > 300
    assert all(0 <= page.run(box, each)["top"] < 100 for each in ("#state", "#link"))


def test_services_and_monitors_are_shown(page):
    page.press("Services")
    for service in ("central", "component", "reactive", "plant"):
        page.see("#services", f"{service}● online")
    assert "null" not in page.text("#services")
    page.press("Monitors")
    wait_until(lambda: "Output voltage, V" in page.text("#monitors .plot"), "a monitor's plot", timeout=200)
    card = r"Buck converter monitor.*?On the diagram: ([\d.]+) V.*?Output voltage([\d.]+) V"
    on_diagram, monitored = map(float, re.search(card, page.text("#monitors")).groups())
    assert monitored == pytest.approx(on_diagram, rel=0.03)
    assert page.errors() == []


def test_the_api_documentation_needs_no_internet(browser, site):
    browser.visit(f"{site.url}/docs")
    browser.see("#docs", "acknowledge")
    assert len(browser.all(".opblock")) > 15
    assert browser.errors() == []
