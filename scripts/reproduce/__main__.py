"""Print every table of docs/methods.md, and redraw its plots.

    python -m scripts.reproduce DATA [--plots docs/images]

DATA holds the folders `mitdb` and `nstdb`; `scripts/fetch_data.py` fetches them.
"""

import argparse
from pathlib import Path

from drivers.errors import EcgError

from . import baselines, beats, hum, representative

TABLES = {
    "wander": baselines.wander_table,
    "mains": hum.mains_table,
    "tracer": beats.tracer_table,
    "nlms": baselines.nlms_table,
    "pvc": beats.pvc_table,
    "representative": representative.snr_table,
    "st": representative.st_table,
    "threshold": beats.threshold_table,
    "filters": baselines.sine_and_ramp_table,
    "elements": baselines.element_table,
    "all-records": beats.all_records_table,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scripts.reproduce", description=__doc__.splitlines()[0]
    )
    parser.add_argument("data", type=Path, help="the folder that holds mitdb and nstdb")
    parser.add_argument("--only", nargs="*", choices=TABLES, default=TABLES, help="these tables")
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="draw the plots there")
    arguments = parser.parse_args()
    try:
        for name in arguments.only:
            table = TABLES[name](arguments.data)
            print(f"{name}\n\n{table.markdown()}\n", flush=True)
        if arguments.plots:
            from .plots import draw_all

            draw_all(arguments.data, arguments.plots)
    except EcgError as error:
        parser.exit(1, f"{error}\nscripts/fetch_data.py fetches the recordings.\n")


if __name__ == "__main__":
    main()
