"""Time and size of the plant page as the plant grows: `python -m benchmarks plant_page`.

The plants are those of `weekly_report`, with each loop's present state taken from a real assessment.
"""

import tempfile
import time
from contextlib import closing
from dataclasses import replace

from starlette.testclient import TestClient

from benchmarks.weekly_report import END, filled_site
from loopwatch.assessment.assess import assess
from loopwatch.plugin.store.findings import track_finding
from loopwatch.plugin.store.results import LoopState, save_state
from loopwatch.plugin.web.app import create_app
from tests.support.loops import simulated

REPEATS = 5


def main() -> None:
    kinds = ["sticky", "sluggish", "healthy", "healthy", "healthy"]
    assessments = [assess(simulated(kind, END)) for kind in kinds]
    seconds = []
    for loops in (200, 2000):
        with tempfile.TemporaryDirectory() as folder, closing(filled_site(folder, loops)) as site:
            with site.store.transaction() as db:
                for index, name in enumerate(site.loops):
                    assessment = replace(assessments[index % len(kinds)], loop=name)
                    save_state(db, LoopState(END, assessment, model=assessment.model))
                    track_finding(db, assessment, assessment.start, END)
            client = TestClient(create_app(site), "http://127.0.0.1")
            size = len(client.get("/").raise_for_status().content)
            began = time.process_time()
            for _ in range(REPEATS):
                client.get("/")
            seconds.append((time.process_time() - began) / REPEATS)
        print(f"{loops} loops: {seconds[-1]:.2f} s of CPU; {size / 1000:.0f} kB before compression")
    print(f"Ten times the loops take {seconds[1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
