import re

import pandas as pd
import pytest

from feederproof.harness.scenario.feeders import GeneratedFeeder
from feederproof.harness.simulation.feeder.generate import generated_model

TAG = "<img/src=x/onerror=window.hacked=1>"


def hover_over(page, bus):
    """Zoom to a bus through the search box, point at the middle of the plot, and read the tooltip."""
    page.fill("#find", bus)
    page.press("#find", "Enter")
    page.wait_for_selector("#feeder .annotation")
    page.locator("#feeder").scroll_into_view_if_needed()
    box = page.locator("#feeder .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=3)
    return page.wait_for_selector("#feeder .hovertext").text_content()


@pytest.mark.slow
def test_the_nightly_report_leads_with_the_news_and_keeps_names_as_text(cli, write, visit, tmp_path):
    script = "\n".join(command.text for command in generated_model(GeneratedFeeder(buses=12, seed=1)).commands)
    write("own.dss", re.sub(r"(bus[12])=n5([.\d]*)", rf'\1="{TAG.replace(".", "")}\2"', script))
    write("mine.py", "import feederproof\nanswer = lambda r: feederproof.estimate(r, 'chow-liu')")
    checks = f'[[check]]\nestimator = "robust"\nreference_error_percent = 3\nreference_source = "{TAG}"\n'
    checks += f'[[check]]\nestimator = "mine:answer"\nname = "{TAG}"\n'
    write(
        "s.toml",
        f'description = "</script>{TAG}"\nfeeder = "own.dss"\nrepeats = 2\n'
        f"[sweep]\nmeters.noise_percent = [0, 0.01]\n{checks}",
    )
    cli("nightly", "s.toml", "--accept")
    write("mine.py", "answer = lambda r: {'edges': [(r.root, b) for b in r.channels if b != r.root]}")
    cli("nightly", "s.toml", code=1)
    page = visit(tmp_path / "reports/nightly/report.html")
    assert page.inner_text("h1") == "Regressed"
    news = page.locator(".news li").first
    assert TAG in news.inner_text() and news.bounding_box()["y"] < 720
    page.select_option("#view", index=1)
    assert re.search(r"False edges \([1-9]", page.text_content("#feeder .legend"))
    assert TAG.replace(".", "") in hover_over(page, TAG.replace(".", ""))
    for chart in page.locator(".chart").all():
        chart.scroll_into_view_if_needed()
        chart.locator(".main-svg").first.wait_for()
    assert page.locator("figure h3").all_inner_texts() == [
        "s",
        "Calibration",
        "Voltage ranges",
        "scenarios",
        "Duration",
    ]
    assert page.locator("#ranking ~ div tbody tr").first.inner_text().split()[:3] == ["s", "1", "robust"]
    news.locator("a").click()
    assert "feederproof run s.toml --set meters.noise_percent=0 --check" in page.inner_text("details[open] pre")
    assert not page.locator("img").count()


@pytest.mark.slow
def test_zoom_and_hover_work_at_8500_nodes(cli, data, visit, tmp_path):
    data("ieee8500")
    cli("run", "large/ieee8500-short", "--check", "chow-liu", "--out", "out")
    page = visit(tmp_path / "out/report.html")
    assert "m1069376" in hover_over(page, "m1069376")
    assert page.locator("#feeder path").count() < 20_000


@pytest.mark.slow
def test_the_estimate_and_diagnostics_pages_draw(cli, visit, tmp_path):
    cli("simulate", "quick/ieee37", "--out", "sim", "--real-names")
    pd.read_csv(tmp_path / "sim/meters.csv", dtype=str).replace({"bus": {"742": TAG}}).to_csv(
        tmp_path / "m.csv", index=False
    )
    cli("estimate", "m.csv", "--root", "799", "--out", "out")
    page = visit(tmp_path / "out/report.html")
    assert TAG in hover_over(page, TAG) and TAG in page.inner_text("main")
    cli("diagnose", "quick/ieee37", "--out", "out")
    assert visit(tmp_path / "out/diagnostics.html").wait_for_selector(".heatmaplayer image")
