from apctl.dot11.edca import Ac, AcParams
from tests.radio.standin import FakeRadio


def test_a_queue_reaches_the_kernel_with_its_link_and_in_the_kernels_units():
    kernel = FakeRadio()
    kernel.netdev("wlan0").link_id = 2
    with kernel.open() as radio:
        radio.set_queue(radio.find("wlan0"), 2, Ac.BK, AcParams(31, 511, 5, 2048))
    assert kernel.netdev("wlan0").queues == {Ac.BK: AcParams(31, 511, 5, 2048)}
