"""`cavi`: the mean-field fit as it is."""

from core.inference.methods.outcome import Outcome, Task


def run(task: Task) -> Outcome:
    return Outcome("cavi", task.mean_field(1.0))
