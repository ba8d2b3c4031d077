"""Publishers' own files, against counts and end points found apart from the reader."""

import pandas as pd
import pytest

from streams import ReadError, read_series

# file | options | count | first time | first value | last time | last value
CASES = """
feeds/binance*||10147|2024-08-09 00:00:01.437Z|61685.99|2024-08-09 00:05:05.8Z|61602.02
feeds/coinbase*|symbol=SKL-USD|52|2021-04-17 16:43:37.121358Z|0.791|2021-04-17 16:44:06.669388Z|0.7902
formats/bundesbank*||5964|1999-01-04|1.1789|2022-04-14|1.0878
formats/ecb_eurofx*|column=USD|500|2023-03-16|1.0595|2025-02-28|1.0411
formats/ecb_portal*||5295|2004-09-06|3.457222|2025-05-26|2.1072
formats/fred*||6521|2000-01-03|5.27|2026-01-29|3.59
formats/investing*||3361|2012-07-09|1224.14|2025-05-27|3847.75
formats/metatrader*||7728|2024-01-02|1.10432|2025-03-28 23:00|1.08294
formats/nasdaq*||1258|2016-04-29|3.55|2021-04-28|84.02
formats/yahoo_dax*||1260|2010-01-04|6048.3|2014-11-28|9980.85
formats/yahoo_tnx*||501|2015-12-01|2.155|2017-11-30|2.417
formats/yfinance*||500|2001-06-25|8.27680015564|2004-05-06|8.26710033417
options/spxw*|symbol=SPXW180131C02700000 column=bid|21|2018-01-02|18|2018-01-31|119
prices/yahoo_nasdaq*||8843|1985-11-11|120.400002|2020-12-09|12364.639648
prices/yahoo_sp500*||23354|1927-12-30|17.66|2020-12-18|3709.409912
rates/fred*||17576|1954-01-04|1.33|2024-05-02|5.25
rates/tbill_fri*||1809|1962-01-05|2.74|1996-08-30|5.15
rates/tbill_wed*||2288|1954-01-06|1.28|1997-11-05|5.13
realized/oxford*||5017|2000-01-03|1454.24|2019-12-31|3230.22
ticks/binance*||2158|2021-01-01 00:00Z|28995.13|2021-03-31 23:00Z|58740.55
ticks/dukascopy*||48151|2023-04-07 00:00:00.052Z|13047.205|2023-04-07 12:59:59.302Z|13055.405
ticks/histdata*||9500|2020-01-01 17:00:00.065|1.12146|2020-01-01 23:00:52.125|1.12131
ticks/taq*||37716|2010-01-04 09:30|57.65|2010-01-04 16:00|58.5321
ticks/torq*||60328|1990-11-01 09:30:28|105.375|1991-01-31 16:26:20|126.75
yields/diebold*|column=120|372|1970-01-30|7.515|2000-12-29|5.097
yields/frb*|column=RIFLGFCY10_N.B|15505|1962-01-02|4.06|2024-01-30|4.06
yields/gsw*|column=SVENY10|12004|1971-08-16|6.2951|2019-10-04|1.5367
yields/treasury*|column=10Yr|8069|1990-01-02|7.94|2022-03-31|2.32
""".strip().splitlines()  # noqa: E501
LARGEST = ("prices/yahoo_sp500", "ticks/dukascopy", "ticks/taq", "ticks/torq")
LARGEST += ("formats/yahoo_dax", "rates/fred", "yields/frb", "yields/gsw")


@pytest.mark.parametrize(
    "case",
    [pytest.param(x, marks=[pytest.mark.long] * x.startswith(LARGEST)) for x in CASES],
    ids=lambda case: case.partition("*")[0],
)
def test_real_file(shared, feed_of, case):
    pattern, settings, count, first_time, first, last_time, last = case.split("|")
    if "dax" in pattern:
        pytest.importorskip("openpyxl")
    [path] = (shared / "data").glob(pattern)
    options = dict(setting.split("=") for setting in settings.split())
    if pattern.startswith("yields"):  # as curves, which need no option
        found = [(time, curve[10]) for time, curve, _ in feed_of(path, curves=True) if 10 in curve]
    else:
        found = [tick[:2] for tick in feed_of(path, **options)]
    assert len(found) == int(count)
    assert found[0] == (pd.Timestamp(first_time), pytest.approx(float(first), rel=1e-11))
    assert found[-1] == (pd.Timestamp(last_time), pytest.approx(float(last), rel=1e-11))
    size = path.stat().st_size
    if size < 70_000:  # the two readers share a parser, so the small files are enough
        assert list(read_series(path, **options).items()) == found
    if options and size < 200_000:
        with pytest.raises(ReadError, match=f"--{next(iter(options))}"):
            read_series(path)
