import pytest
from support import LOOP, network

from wdsmodels import InputError
from wdsmodels.estimation.noise_table import read_sensor_noise


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "noise.csv").write_text(text)
        return read_sensor_noise(tmp_path / "noise.csv", network(LOOP))

    return read


@pytest.mark.parametrize(
    ("text", "noise"),
    [
        ("id,noise\nA,0.5\nflow:AB,2\n", {"A": 0.5, "flow:AB": 2}),
        ("A,0.5\n", {"A": 0.5}),
        ("id,noise (psi)\nA,1\n", {"A": 0.7031}),
        ("id,sigma [m3/h]\nflow:AB,3.6\n", {"flow:AB": 1}),
    ],
)
def test_noise_is_read_in_its_own_unit(read, text, noise):
    assert read(text) == (pytest.approx(noise, rel=1e-3), [])


def test_an_unknown_unit_is_named(read):
    noise, (warning,) = read("id,noise (inH2O)\nA,2\n")
    assert noise == {"A": 2}
    assert "'inH2O' is no unit" in warning


@pytest.mark.parametrize("text", ["id,noise (bar)\nA,1\nflow:AB,2\n", "id,noise (gpm)\nA,1\n", "id,noise (%)\nA,1\n"])
def test_a_unit_that_does_not_suit_the_sensor_is_refused(read, text):
    with pytest.raises(InputError, match="cannot be in"):
        read(text)
