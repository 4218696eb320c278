"""The cohort's outliers and its page, from plain rows."""

from xml.etree import ElementTree

import numpy as np
import pytest

from riemannian_flows.report.cohort import cohort_page
from riemannian_flows.report.outliers import concerns
from support.pages import Page


def cohort(count, scatter=1.0):
    """Rows with about the scatter of healthy adults on one scanner."""
    rows = []
    for number, z in enumerate(scatter * np.random.default_rng(0).normal(size=(count, 4))):
        noise, fa, md = 0.07 * np.exp(0.12 * z[0]), 0.24 + 0.01 * z[1], 9e-4 * (1 + 0.03 * z[2])
        rows.append(
            {
                "output": f"sub-{number}.nii",
                "link": f"sub-{number}.html",
                "status": "done",
                "message": "",
                "reasons": [],
                "flow": "learned",
                "voxels": 250_000,
                "tissue": round(200_000 * (1 + 0.08 * z[3])),
                "repaired": 1000,
                "broken": noise**2,
                "estimated_noise": noise,
                "change": noise,
                "fa_before": fa + 4 * noise**2,
                "fa_after": fa,
                "md_before": md,
                "md_after": md,
            }
        )
    return rows


def page_of(rows):
    return Page(cohort_page("study", rows))


def flagged(rows):
    return {index: " ".join(texts) for index, texts in enumerate(concerns(rows)) if texts}


@pytest.mark.parametrize(("count", "scatter"), [(1, 1), (8, 1), (30, 1e-3), (30, 0), (1000, 1)])
@pytest.mark.filterwarnings("error")
def test_an_ordinary_cohort_has_no_outlier(count, scatter):
    rows = cohort(count, scatter)
    assert flagged(rows) == {}
    page = page_of(rows)
    assert "no check found a fault" in page.text
    assert "nan" not in str(page.tags)


@pytest.mark.parametrize(
    ("figure", "value", "words"),
    [
        ("estimated_noise", 0.14, "Noise is 14.0%, far above"),
        ("estimated_noise", 0.01, "Noise is 1.0%, far below"),
        ("fa_after", 0.17, "Mean FA is 0.170, far below"),
        ("md_after", 1.3e-3, "Mean diffusivity is 1.30 × 10⁻³ mm²/s, far above"),
        ("broken", 0.05, "broken voxels is 5.0%, far above"),
        ("tissue", 90_000, "90,000 voxels, far below"),
        ("reasons", ["Its own reason."], "Its own reason."),
    ],
)
def test_each_kind_of_outlier_is_found_even_if_a_fifth_are_such(figure, value, words):
    rows = cohort(20)
    for row in rows[::5]:
        row[figure] = value
    found = flagged(rows)
    assert list(found) == [0, 5, 10, 15]
    assert words in found[5]


def test_among_a_thousand_the_outliers_come_first_with_reason_and_link():
    rows = cohort(1000)
    rows[400]["fa_after"] = 0.4
    rows[900] |= {"estimated_noise": 0.3, "reasons": ["Too noisy."]}
    rows[7] = {"output": "lost.nii", "status": "failed", "message": "It is cut short."}
    rows[8] = {"output": "late.nii", "status": "pending", "message": ""}
    html = cohort_page("study", rows)
    page = Page(html)
    assert "Look at 2 of 998 subjects. 1 failed. 1 not yet done." in page.text
    links = [attributes["href"] for tag, attributes in page.tags if tag == "a"]
    assert links[:2] == ["sub-900.html", "sub-400.html"]
    assert len(set(links)) == 998
    order = "Too noisy.", "Mean FA is 0.400", "It is cut short.", "Across subjects", "All subjects"
    assert sorted(order, key=page.text.index) == list(order)
    assert len(html) < 1e6


def test_a_dot_stands_at_its_subjects_value_and_links_to_that_subject():
    rows = cohort(12)
    rows[0]["status"] = "failed"
    html = cohort_page("study", rows).decode()
    for text, key, factor in zip(
        html.split("<svg")[1:],
        ("estimated_noise", "fa_after", "md_after"),
        (100, 1, 1e3),
        strict=False,
    ):
        plot = ElementTree.fromstring("<svg" + text.partition("</svg>")[0] + "</svg>")
        heights = [float(line.get("d").split(",")[1].split("H")[0]) for line in plot.iter("path")]
        labels = [float(label.text) for label in plot.findall("text[@text-anchor='end']")]
        for row, link in zip(rows[1:], plot.iter("a"), strict=True):
            value = np.interp(float(link[0].get("cy")), heights[::-1], labels[::-1])
            assert value == pytest.approx(factor * row[key], rel=1e-3)
            assert (link.get("href"), link[0][0].text) == (row["link"], row["output"])


def test_a_reason_that_most_share_is_given_once_and_hides_no_outlier():
    rows = cohort(20)
    for row in rows:
        row["reasons"] = ["The frame is a guess."]
    assert "None of 20 subjects stands out, but the cohort needs a look" in page_of(rows).text
    rows[3]["fa_after"] = 0.1
    assert list(flagged(rows)) == [3]
    assert page_of(rows).text.count("The frame is a guess.") == 1


def test_mixed_methods_are_named():
    rows = cohort(10)
    rows[0]["flow"] = "biharmonic"
    assert "differ in their flow (learned for 9, biharmonic for 1)" in page_of(rows).text


def test_without_a_noise_estimate_the_change_stands_in():
    rows = [row | {"estimated_noise": None} for row in cohort(10)]
    rows[2]["change"] = 0.3
    assert list(flagged(rows)) == [2]
    assert "Median change, %" in page_of(rows).text


def test_rows_of_the_first_release_have_a_page_and_keep_their_warnings():
    new = "reasons", "tissue", "broken", "change"
    rows = [{key: row[key] for key in row if key not in new} for row in cohort(10)]
    rows[4]["message"] = "Almost no noise was found."
    assert flagged(rows) == {4: "Almost no noise was found."}
    assert "Look at 1 of 10 subjects." in page_of(rows).text


@pytest.mark.parametrize("count", [0, 3])
def test_a_batch_with_nothing_done_has_a_page(count):
    rows = [{"output": "<i>.nii", "status": "failed", "message": "<u>"}] * count
    page = page_of(rows)
    assert "No subject is done." in page.text
    assert not {"i", "u", "svg"} & set(dict(page.tags))


@pytest.mark.parametrize(
    ("figure", "usual", "odd", "words"),
    [
        ("snr", 20, 9, "Signal to noise is 9, far below"),
        ("motion", 0.5, 3, "Motion is 3.0 mm, far above"),
        ("dropped_slices", 1, 30, "slices left out is 30, far above"),
        ("times_as_long", 2.5, 1, "a scan 1.0 times as long, far below"),
        ("applied", 0.06, 0.0, "smoothing applied is 0.0%, far below"),
    ],
)
def test_a_subject_is_flagged_by_what_raw_images_and_the_smoothing_show(figure, usual, odd, words):
    rows = [row | {figure: usual} for row in cohort(10)]
    rows[3][figure] = odd
    assert list(flagged(rows)) == [3] and words in flagged(rows)[3]


@pytest.mark.parametrize(("least", "is_flagged"), [(0.04, False), (0.02, True)])
def test_even_a_small_or_split_cohort_is_flagged_if_its_smoothing_differs_much(least, is_flagged):
    for count in 2, 20:
        rows = [row | {"applied": (0.06, least)[i % 2]} for i, row in enumerate(cohort(count))]
        assert ("The smoothing differs much" in page_of(rows).text) == is_flagged
