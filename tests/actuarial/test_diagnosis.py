import pytest

import bayesmort as bm
from bayesmort.actuarial import read_diagnosis

BY_STATUS = """Made-up diagnosis rates
Age;Sex;Smoker;Rate per 1,000
40-41;F;no;1,5
42+;F;no;2,5
40;F;yes;3,5
40;M;no;4,5
"""
AXIS = "<AxisDef><ScaleType>{}</ScaleType></AxisDef>"
XTBML = f"""<?xml version="1.0" encoding="utf-8"?>
<XTbML><ContentClassification><TableName>Made up - Female</TableName></ContentClassification>
<Table><MetaData><ScalingFactor>0</ScalingFactor>{AXIS.format("Age")}</MetaData><Values><Axis>
<Y t="40">0.001</Y>
<Y t="41">0.002</Y>
</Axis></Values></Table></XTbML>"""
SELECT = f"""<Table>{AXIS.format("Age")}{AXIS.format("Duration")}
<Axis t="40"><Y t="1">0.5</Y><Y t="2">0.6</Y></Axis></Table>"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, saved_as="utf-8", **options):
        (tmp_path / "rates").write_text(text, saved_as)
        return read_diagnosis(tmp_path / "rates", **options)

    return from_text


def test_rates_are_chosen_by_sex_and_smoking_and_spread_over_bands(read):
    rates = read(BY_STATUS, sex="female", smoker=False)
    assert rates[[40, 41, 42, 110]].tolist() == [0.0015, 0.0015, 0.0025, 0.0025]
    assert read(BY_STATUS, sex="female", smoker=True).to_dict() == {40: 0.0035}
    assert read(BY_STATUS, sex="male", smoker=False).to_dict() == {40: 0.0045}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,rate\n40,0.002\n", {}),
        ("age,rate\n40,0.2%\n", {}),
        ("age,incidence (%)\n40,0.2\n", {}),
        ('age,"rate (per 100,000)"\n40,200\n', {}),
        ("age,rate\n40,2\n", {"per": 1000}),
    ],
)
def test_units_are_honoured(read, text, options):
    assert read(text, **options).to_dict() == {40: pytest.approx(0.002)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_xtbml_is_read(read, encoding):
    assert read(XTBML, encoding, sex="female").to_dict() == {40: 0.001, 41: 0.002}


def test_the_ultimate_part_of_a_select_table_is_read(read):
    with pytest.warns(bm.DataWarning, match="ultimate rates are used"):
        assert read(XTBML.replace("<Table>", SELECT + "<Table>")).to_dict() == {
            40: 0.001,
            41: 0.002,
        }


@pytest.mark.parametrize(
    ("name", "sex", "at_50", "total"),
    [("t1477", "male", 0.4181, 96.8328), ("t1488", "female", 0.605, 72.0673)],
)
def test_the_naic_tables_are_per_hundred(real_data, name, sex, at_50, total):
    (path,) = (real_data / "formats" / "incidence").glob(f"{name}*")
    with pytest.warns(bm.DataWarning, match="divided by 100"):
        rates = read_diagnosis(path, sex=sex)
    assert rates.index.tolist() == list(range(15, 100))
    assert (rates[50], rates.sum()) == pytest.approx((at_50 / 100, total / 100))
    assert read_diagnosis(path, per=100).equals(rates)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (BY_STATUS, {"smoker": False}, "female and male. Choose with sex"),
        (BY_STATUS, {"sex": "female"}, "--smoker or --non-smoker"),
        (BY_STATUS, {"sex": "male", "smoker": True}, "no rates for a male smoker"),
        ("age,sex,rate\n40,F,0.1\n", {"sex": "male"}, "only female"),
        ("age,smoker,rate\n40,ex,0.1\n", {}, "line 2, column 'smoker'"),
        ("age,rate\n40,0.1\n41,2.5\n", {}, "line 3, column 'rate'.*--per 1000"),
        ("age,rate\n40-44,0.1\n42,0.2\n", {}, "line 3, column 'age': age 42 already"),
        ("age,rate\n40,\n41,0.1\n", {}, "line 2, column 'rate'.*missing"),
        ("age,qx\n40,0.1\n", {}, "no column 'rate'"),
        (XTBML, {"sex": "male"}, "for females"),
        (XTBML.replace("0.002", "x2"), {}, "age 41, column 'rate'"),
        (XTBML.replace(">0<", ">3<"), {}, "scaling factor"),
        (XTBML[:-20], {}, "damaged.*line 6"),
        (f"<XTbML>{SELECT}</XTbML>", {}, "by age alone"),
        ("<html><body/></html>", {}, "not an XTbML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><XTbML>&b;</XTbML>', {}, "entities"),
    ],
)
def test_bad_tables_are_refused(read, text, options, message):
    with pytest.raises(bm.DataError, match=message):
        read(text, **options)
