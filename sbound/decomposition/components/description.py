"""A model's components and coupling rows, by the user's names."""

from sbound.decomposition.components.states import NO_STATES
from sbound.decomposition.components.structure import Structure
from sbound.model.problem import Problem
from sbound.subproblem.magnitudes import column_name


def described(problem: Problem, structure: Structure) -> tuple[list[list[str]], list[str]]:
    """The states that each component receives, and the coupling rows, at the stage that has most of them."""

    def richness(stage: int) -> tuple[int, int]:
        return sum(each[stage] != NO_STATES for each in structure.states), len(structure.coupling[stage])

    stage, components = max(range(len(structure.stages)), key=richness), []
    for discrete, line in (each[stage] for each in structure.states if each[stage] != NO_STATES):
        columns = (
            problem.templates[stage].width + at for at in (*(line.positions if line else ()), *discrete)
        )
        components.append(list(dict.fromkeys(column_name(problem, stage, column) for column in columns)))
    labels = structure.stages[stage].template.rows.labels()
    return components, [labels[row] for row in structure.coupling[stage]]
