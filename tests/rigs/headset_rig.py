"""An emulated Cyton, worn by a simulated patient who does as the screen says.

    with worn_headset(tmp_path, follow=device.root) as headset:
        change_settings(device, source=headset.source, electrodes=headset.electrodes)
        ...
        headset.fail("lumps")
        headset.clear("lumps")

The patient is the one that `sim` simulates, on another day, so a model trained on `sim` fits.
"""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from volition.hw.emulators.cyton import CytonEmulator
from volition.hw.emulators.port import Port
from volition.tools.emulate import PATIENT, CuedTape, find_screen, following


@dataclass
class Headset:
    tape: CuedTape  # `tape.show(view)` gives a cue by hand
    board: CytonEmulator
    port: Port
    link: Path  # it leads to the port, also after unplugging and plugging in again
    _held: contextlib.ExitStack

    @property
    def source(self):
        return f"cyton:{self.link}"

    @property
    def electrodes(self):
        """As the settings and --electrodes take them."""
        return ",".join(self.tape.channels)

    def follow(self, screen):
        """A screen's address, or a device folder, which is followed across restarts."""
        self._held.enter_context(following(self.tape, find_screen(str(screen))))

    def fail(self, fault):
        self.port.fail(fault)
        if fault == "unplug":
            self.link.unlink(missing_ok=True)

    def clear(self, fault):
        self.port.clear(fault)
        if not self.link.is_symlink() and fault == "unplug":
            self.link.symlink_to(self.port.path)


@contextlib.contextmanager
def worn_headset(folder, follow=None, electrodes=None, daisy=False, patient=PATIENT):
    tape = CuedTape(electrodes, daisy, patient)
    with contextlib.ExitStack() as held:
        board = CytonEmulator(tape, daisy)
        port = held.enter_context(Port(board))
        (link := folder / "dongle").symlink_to(port.path)
        held.callback(link.unlink, missing_ok=True)
        headset = Headset(tape, board, port, link, held)
        if follow:
            headset.follow(follow)
        yield headset
