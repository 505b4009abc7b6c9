"""What Snugfit is doing in the window just now, for the panel and the overlay to ask."""

from dataclasses import dataclass
from typing import Any

from bpy.types import Timer

from ..jobs.progress import Job, Progress


@dataclass
class Running:
    job: Job[Any]
    timer: Timer
    progress: Progress
    shape: Progress | None = None  # The latest progress that had an iteration to show.


running: list[Running] = []  # At most one.
refining: list[Any] = []  # The Refine operator, while it is being steered.
