"""What a method is given: variables, responses and covariates over one set of samples."""

from dataclasses import dataclass

from rpc_cli.arrays import Floats, Index, Mask, column_squares
from rpc_cli.dataset.design import EXPLAINED, Design
from rpc_cli.dataset.variables import Variables

NOT_A_VARIABLE = -1


@dataclass(frozen=True)
class Responses:
    names: list[str]
    values: Floats  # samples × responses: standardised, then with the covariates projected out
    deviation: Floats  # on the original scale
    own: Index  # each one's place in the matrix, if it is among the dataset's variables

    def __len__(self) -> int:
        return len(self.names)

    def take(self, chosen: Index) -> "Responses":
        names = [self.names[number] for number in chosen]
        return Responses(names, self.values[:, chosen], self.deviation[chosen], self.own[chosen])

    @property
    def is_variable(self) -> Mask:
        return self.own != NOT_A_VARIABLE

    @property
    def explained(self) -> Mask:
        """Which of them the covariates leave nothing of."""
        return column_squares(self.values) <= EXPLAINED * len(self.values)


@dataclass(frozen=True)
class Dataset:
    """Responses and covariates that are variables stay among `variables`, so that one Gram
    matrix serves them all. The methods see to it that they are not ranked."""

    variables: Variables
    design: Design
    covariate_variables: Index
    responses: Responses
    order: list[int]  # where each response stands among those that the user gave
