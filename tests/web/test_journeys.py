"""From an agency's file to a downloaded layer and report, with no typed syntax. Every view on the way is checked."""

import json
import re

import pytest
from playwright.sync_api import expect

import sdp
from tests.web.using import BARRIERS, STREAMS, check_view, next_step, press, saved, settle, upload

pytestmark = pytest.mark.slow

_COMPILING = 600_000  # milliseconds, since the solver of streams is compiled on its first use
_FORKS = [
    [(-123.90, 45.50), (-123.90, 45.40)],
    [(-123.99, 45.40), (-123.90, 45.40)],
    [(-123.90, 45.40), (-123.90, 45.38)],
]
RIVERS = json.dumps(
    {
        "type": "FeatureCollection",
        "features": [
            {"type": "Feature", "properties": {"n": n}, "geometry": {"type": "LineString", "coordinates": line}}
            for n, line in enumerate(_FORKS)
        ],
    }
)


def pages_before_the_appendix(visit, report, tmp_path):
    (tmp_path / "report.html").write_bytes(report)
    page = visit(url=(tmp_path / "report.html").as_uri())
    check_view(page)
    page.locator("#appendix").evaluate("appendix => appendix.remove()")
    return len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))), page.locator("#summary").inner_text()


def layer(page, button="Download layer"):
    page.get_by_label("File format").select_option("GeoJSON")
    return [feature["properties"] for feature in json.loads(saved(page, button))["features"]]


def test_an_inventory_becomes_a_plan_a_layer_and_a_report(visit, tmp_path):
    page = visit("#problem=culverts")
    press(page, "Use my own streams")
    upload(page, "Drop your barriers", "county.csv", BARRIERS)
    upload(page, "Drop the river lines", "rivers.geojson", RIVERS)
    check_view(page)
    next_step(page, "columns")
    for label, column in {"Barrier id": "XING_CODE", "Passability our": "FishPass", "Cost": "Est. price"}.items():
        expect(page.locator("#step").get_by_label(label)).to_have_value(column)
    chosen = {"Name": "Road", "Habitat above": "Gain miles", "Longitude": "GPS_E", "Latitude": "GPS_N"}
    for label, column in chosen.items():
        page.locator("#step").get_by_label(label).select_option(column)
    expect(page.locator(".rows th", has_text="GPS_E")).to_contain_text("Longitude")
    check_view(page)
    next_step(page, "species")
    next_step(page, "spend")
    page.get_by_label("Budget for all").fill("150,000")
    page.get_by_label("Budget for each year").fill("$100k")
    check_view(page)
    press(page, "Make the plan")

    # By hand: the weir is taken to pass the known barriers' mean, 25%, so it opens 0.75 × (4.8 + 0.67 × 2) = 4.605.
    expect(page.locator("#projects td .link")).to_have_text(["Farm weir (D)"])
    expect(page.locator("#projects")).to_contain_text(re.compile(r"Adds 4\.61? miles"))
    expect(page.locator("#findings")).to_contain_text("Farm weir")
    check_view(page)

    # Without it, the two Alder crossings together open 0.33 × (0.3 + 12.6) = 4.257.
    page.locator("#canvas .pin.fix").click()
    press(page, "Lock out")
    expect(page.locator("#projects td .link")).to_have_text(["Alder Road (B)", "Alder ford (C)"])
    expect(page.locator("#projects")).to_contain_text("Adds 4.26 miles, together with 1 other")
    expect(page.locator(".total")).to_have_text("Total: 130,000 of the 150,000")
    expect(page.locator("#projects td:nth-child(3)")).to_have_text(["1", "2"])
    page.reload()
    expect(page.locator("#canvas .reach.opened")).to_have_count(2)
    assert [(row["XING_CODE"], row["plan_year"]) for row in layer(page) if row["chosen"]] == [("B", 1), ("C", 2)]
    assert {row["opened_by"] for row in layer(page, "Download reaches")} == {None, "B", "C"}
    pages, text = pages_before_the_appendix(visit, saved(page, "Download report"), tmp_path)
    assert pages <= 2
    assert "The total is 130,000, of a budget of 150,000." in text

    page.get_by_role("button", name="Columns").click()
    expect(page.locator("#step").get_by_label("Longitude")).to_have_value("GPS_E")


def answer(page, question, *values):
    for side, value in zip(("low", "likely", "high"), values, strict=True):
        page.get_by_role("group", name=question).get_by_label(side, exact=True).fill(str(value))


def test_a_species_in_plain_numbers_becomes_a_plan_a_layer_and_a_report(visit, server, tmp_path):
    page = visit("#problem=culverts", refusals=[422])
    press(page, "Use my own streams")
    upload(page, "Drop your barriers", "forest creeks.csv", STREAMS)
    next_step(page, "columns")
    expect(page.get_by_label("Keep populations")).to_be_checked()
    next_step(page, "species")
    press(page, "Next")
    expect(page.locator("#step-error")).to_contain_text("need “Road density")

    page.get_by_label("My own species").check()
    curve = page.locator(".curves polyline").first
    before = curve.get_attribute("points")
    answer(page, "typical population lost", 50, 20, 80)
    expect(page.locator("#step .fault")).to_contain_text("not in rising order")
    answer(page, "typical population lost", 20, 50, 80)
    answer(page, "How much does size help", 2, 2, 2)
    answer(page, "settle an empty", 20, 20, 20)
    answer(page, "How far do fish stray", 10, 10, 10)
    press(page, "Leave bad years out")
    expect(curve).not_to_have_attribute("points", before)
    press(page, "Add another influence, such as temperature")
    expect(page.locator(".curves .chart")).to_have_count(4)
    answer(page, "With that much more", 0.5, 0.5, 0.5)
    press(page, "Add a model")
    page.get_by_label("A loss becomes").nth(1).fill("3")
    page.get_by_label("Years after the work").fill("20")
    check_view(page)
    next_step(page, "spend")
    page.get_by_label("Budget for all").fill("200,000")
    page.get_by_label("Years of work").fill("1")
    press(page, "Make the plan")

    expect(page.locator("h1").first).to_have_text("forest creeks", timeout=_COMPILING)
    expect(page.locator("#money .chart")).to_be_visible(timeout=_COMPILING)  # a solve for each budget
    problem = sdp.load(server.http.get("/v1/problems/" + re.search(r"problem=(\w+)", page.url)[1]).json())
    assert (problem.budget, problem.horizon, problem.objective.years) == (200_000, 1, 20)
    assert [model.connected_odds for model in problem.models] == [1, 3]
    assert problem.covariates == ["drain_sqkm", "summer_temp"]
    expect(page.locator("#plan-verdict")).not_to_contain_text("illustrative")
    expect(page.locator("#assumed")).not_to_contain_text("no budget")
    expect(page.locator("#canvas .pin.source")).to_have_count(1)
    expect(page.locator("#canvas .pin.refuge")).not_to_have_count(0)
    check_view(page)

    first = page.locator("#projects td .link").first.inner_text()
    rows = layer(page)
    assert [row["CREEK_NAME"] for row in rows if row["rank"] == 1] == [first]
    assert rows[0]["Summer temp"] == 11
    pages, text = pages_before_the_appendix(visit, saved(page, "Download report"), tmp_path)
    assert pages <= 2
    assert f"reconnect {first}" in text


def test_it_opens_on_the_lemhi_with_its_rivers_and_the_verdict(visit, server):
    page = visit("")
    expect(page.locator("#canvas .reach").first).to_be_attached()
    expect(page.locator("#canvas")).to_contain_text("NHDPlus")
    expect(page.locator("#projects h2")).to_be_visible(timeout=_COMPILING)
    verdict = server.http.get("/v1/problems/lemhi-streams-uncertain/action").json()["verdict"]
    expect(page.locator("#plan-verdict")).to_contain_text(verdict["action"])
    expect(page.locator("#canvas .pin.source")).to_have_count(2)
    assert page.get_by_role("link", name="Help").get_attribute("href") == "help/"
    check_view(page)


def test_every_other_view_can_be_read_by_anyone(visit):
    page = visit()
    expect(page.locator("#advice .verdict")).to_be_visible()
    for name in ("Advice", "Scenarios", "Monitoring", "Sensitivity", "Figures"):
        page.get_by_role("tab", name=name).click()
        settle(page)
        check_view(page)
