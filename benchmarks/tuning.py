"""Models and advice on simulated loops, also as a historian spoils them: python -m benchmarks tuning"""

import itertools
import statistics
import time

from loopwatch.assessment.tuning import review_tuning
from tests.support.tuning_cases import FAMILIES, Case, make_case, spoiled

STORAGE = ("as measured", "gaps and spikes", "dead band", "swinging door")


def fleet(repeats: int) -> list[tuple[str, Case]]:
    """Every process, tuning and kind of set-point move. A slow level is no fault, and is left out."""
    kinds = itertools.product(FAMILIES, ("good", "sluggish", "aggressive"), ("steps", "ramps", "one step", "cascade"))
    wanted = [kind for kind in kinds if not (kind[1] == "sluggish" and FAMILIES[kind[0]].integrating)]
    return [(kind[1], make_case(seed, *kind)) for seed, kind in enumerate(wanted * repeats, start=1000)]


def accuracy(cases: list[tuple[str, Case]], storage: str) -> str:
    """One row of the table."""
    errors: dict[bool, list[float]] = {False: [], True: []}
    peaks, mended, alarms = [], [], []
    for seed, (tuning, case) in enumerate(cases):
        review = review_tuning(spoiled(case, storage, seed).record, case.loop)
        errors[tuning == "sluggish"].append(case.model_error(review.model) if review.model else float("inf"))
        if review.recommendation:
            peaks.append(case.ms(review.recommendation))
        if tuning == "good":
            alarms.append(review.verdict in ("sluggish", "aggressive"))
        else:
            mended.append(review.verdict == tuning and review.recommendation is not None)
    reported = [error for group in errors.values() for error in group if error < float("inf")]
    counts = [
        *([error <= 0.2 for error in group] for group in errors.values()),
        [error > 0.5 for error in reported],
        mended,
        alarms,
        [peak > 2 for peak in peaks],
    ]
    return f"| {storage} | {' | '.join(f'{sum(hits)}/{len(hits)}' for hits in counts)} | {max(peaks):.2f} |"


def milliseconds(tuning: str, moves: str, with_model: bool = False) -> float:
    """Mean CPU time of a review of 14,400 samples."""
    seconds = []
    for seed, family in enumerate(FAMILIES):
        case = make_case(seed, family, tuning, moves, samples=14_400)
        known = review_tuning(case.record, case.loop).model
        began = time.process_time()
        review_tuning(case.record, case.loop, known if with_model else None)
        seconds.append(time.process_time() - began)
    return 1000 * statistics.mean(seconds)


def main(repeats: int = 3) -> None:
    cases = fleet(repeats)
    print(
        "| Record | Model within 20%: good or ringing loops | The same: slow loops | Reported models over 50% off "
        "| Bad tunings found and advised | Good tunings blamed | Advice with Ms over 2 | Largest Ms |"
    )
    print("|---" * 8 + "|")
    for storage in STORAGE:
        print(accuracy(cases, storage), flush=True)
    print("\n| 14,400 samples | CPU, ms |\n|---|---|")
    print(f"| Constant set point | {milliseconds('good', 'none'):.1f} |")
    print(f"| Moves that the last model has seen | {milliseconds('good', 'steps', with_model=True):.1f} |")
    for tuning in ("good", "aggressive", "sluggish"):
        print(f"| New moves, {tuning} tuning | {milliseconds(tuning, 'steps'):.1f} |")


if __name__ == "__main__":
    main()
