"""A typed client of the mixer. With the daemon running:

pipemirror-child --interface examples/mixer/mixer.json --generate python > examples/mixer/mixer.py
python examples/mixer/client.py music 95
"""

import os
import sys

import mixer

from pipemirror import SIGNALS_MISSED, CallFailed

LOUD = 90


def main(channel: str, volume: int) -> None:
    with mixer.Mirror(os.environ.get("MIXER_PIPE", "mixer")) as mirror:
        warnings = mirror.signals("too-loud")
        before = mirror.call("set-volume", {"channel": channel, "volume": volume})
        print(f"{channel}: {before} -> {mirror.value['volumes'][channel]}")

        if volume > LOUD and (loud := warnings.get(timeout=5)) is not SIGNALS_MISSED:
            print(f"{loud} is too loud")

        # The daemon measures only while this feed is open.
        with mirror.open("meters") as meters:
            for name, level in meters.get(timeout=5).items():
                print(f"{name} is at {level:.2f}")


if __name__ == "__main__":
    if len(sys.argv) != 3 or not sys.argv[2].isdecimal():
        sys.exit("usage: client.py CHANNEL VOLUME")
    try:
        main(sys.argv[1], int(sys.argv[2]))
    except CallFailed as refusal:
        sys.exit(str(refusal))
