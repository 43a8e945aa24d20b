"""Each private name of mne-lsl that we rest on."""

import gc

from tests.live.streams import Amplifier, unique, until
from unspoken.live.lsl import Inlet, Outlet, find_streams, visible_streams


def test_mne_lsl_lists_two_outlets_that_are_alike():
    name = unique()
    twins = [Amplifier(name, ["C3"], 128) for _ in range(2)]
    until(lambda: len({info.uid for info in visible_streams() if info.name == name}) == len(twins))


def test_mne_lsl_closes_a_stream_with_its_last_reference():
    name = unique()
    outlet = Outlet(name, "Markers", {"word": ("Marker", "")}, text=True)
    gc.disable()
    try:
        inlet = Inlet(name, *find_streams([name], 10))
        until(lambda: outlet.has_listeners)
        inlet.close()
        until(lambda: outlet.send(["up"], 0.0) or not outlet.has_listeners)
        outlet.close()
        assert name not in [info.name for info in visible_streams()]
    finally:
        gc.enable()
