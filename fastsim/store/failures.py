"""Counts of statuses, in words."""

from collections import Counter

from fastsim.compiler.status import REMEDIES, Status


def label(status: int) -> str:
    return next((known.label for known in Status if known == status), f"status_{status}")


def describe_failures(statuses: Counter[int], runs: int) -> list[str]:
    remedies = {int(status): remedy for status, remedy in REMEDIES.items()}
    return [
        f"{count:,} of {runs:,} runs {'ended' if status == Status.OUT_OF_RANGE else 'failed'} "
        f"with status {status} ({label(status)}): "
        f"{remedies.get(status, 'a later version of fastsim can explain it')}."
        for status, count in sorted(statuses.items())
        if status > Status.OK
    ]
