"""`cavi`: the mean-field fit as it is."""

from core.inference.methods.outcome import Answer, Outcome, Task


def run(task: Task) -> Answer:
    return Outcome("cavi", task.mean_field(1.0)).answer(task)
