import csv
import io
from html.parser import HTMLParser
from urllib.parse import unquote

import pytest

from imgreal.reports.batch_summary import Row, contact_sheet, summary_csv

NAMES = ["=1+1.tif", "-2.tif", "@a.tif", "+b.tif", '<b>&amp;"x",y.tif', "line\nbreak é.tif", "a #1 100%?.tif"]


class Page(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(content.decode())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(name):
    rows = [
        Row(name, "done", name, psnr=-3.0, warnings=(name,), thumbnails=("QQ==", "Qg==")),
        Row(name, "failed", error=name),
    ]
    done, failed = csv.DictReader(io.StringIO(summary_csv(rows).decode("utf-8-sig"), newline=""))
    guarded = f"'{name}" if name[0] in "=+-@" else name
    assert [done["input"], done["output"], done["warnings"], failed["error"]] == [guarded] * 4
    assert done["psnr"] == "-3"
    page = Page(contact_sheet(rows, name))
    assert page.text.count(name) == 7
    assert not page.tags & {"b", "script", "link"}
    assert [unquote(address) for address in page.addresses if not address.startswith("data:image/jpeg")] == [
        "./summary.csv",
        f"./{name}",
    ]


def test_a_name_that_is_not_unicode_is_still_listed():
    rows = [Row("caf\udce9.tif", "done", "caf\udce9.tif")]
    assert "caf" in summary_csv(rows).decode()
    assert "./caf%E9.tif" in Page(contact_sheet(rows, "title")).addresses
