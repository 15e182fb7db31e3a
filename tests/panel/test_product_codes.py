import pytest

from tradeflow.errors import InputError
from tradeflow.formats.table import read_side_table
from tradeflow.panel.product_codes import product_keys, restore

HS = ["090111", "901180", "610910"]


def keys(tmp_path, labels, products):
    path = tmp_path / "side.csv"
    path.write_text("product,x\n" + "".join(f"{label},1\n" for label in labels.split()), encoding="utf-8")
    return product_keys(read_side_table(path, text=["product"]), "product", products).tolist()


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        ("603199010 6103430000", "0603199010 6103430000"),
        ("90111", "090111"),
        ("603.1 0901.11.90", "060310 09011190"),
        ("870323919 10121000", "870323919 010121000"),  # Nine digits are whole in Japan.
        ("870323919 010121000", "870323919 010121000"),
        ("78120 71322", "78120 71322"),  # SITC
        ("coffee tea", "coffee tea"),
    ],
)
def test_only_zeros_that_were_lost_are_restored(labels, codes):
    assert list(restore(labels.split()).codes.values()) == codes.split()


@pytest.mark.parametrize(
    ("labels", "products", "codes"),
    [
        ("901", HS, "0901"),
        ("901", ["901180"], "0901"),  # Coffee is no microscope, even in a sample without coffee.
        ("901.0 6109.0", HS, "0901 6109"),
        ("9", HS, "09"),
        ("9 61", HS, "09 61"),
        ("09 90111 6109", HS, "09 090111 6109"),
        ("90 610 620 901", HS, "090 610 620 901"),
        ("090 901", HS, "090 901"),
        ("901 603", ["6031", "9011"], "901 603"),  # SITC
        ("coffee tea", ["coffee"], "coffee tea"),
    ],
)
def test_a_side_tables_codes_land_on_their_own_products(tmp_path, labels, products, codes):
    assert keys(tmp_path, labels, products) == codes.split()


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("0901 6109 901", "line 4: product '0901' is listed twice, first on line 2"),
        ("0901 Total", "line 3: the product 'Total' marks a total"),
        ("0901 shirts", "line 3: 'shirts' is no product code"),
        ("0901 8.50441E+11", "line 3: the code .* has lost digits"),
    ],
)
def test_a_bad_code_in_a_side_table_is_refused_by_line(tmp_path, labels, message):
    with pytest.raises(InputError, match=message):
        keys(tmp_path, labels, HS)
