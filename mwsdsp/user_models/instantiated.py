"""The user's models, instantiated for one matrix and its data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mwsdsp.rules import Rules
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
from mwsdsp.user_models.from_pyomo.model_function import ModelFunction
from mwsdsp.user_models.inputs import ModelInputs

if TYPE_CHECKING:
    from mwsdsp.user_models.from_pyomo.formulation import UserFormulation
    from mwsdsp.user_models.from_pyomo.master_model import UserMaster


@dataclass(frozen=True, eq=False)
class InstantiatedModels:
    """The models that the user gave, and what they may read. All is in the user's orientation and units."""

    inputs: ModelInputs
    k: int
    rules: Rules
    minizinc: StandaloneModel | None = None
    pricing: ModelFunction | None = None
    master: "UserMaster | None" = None
    formulation: "UserFormulation | None" = None

    @property
    def names(self) -> list[str]:
        """The pricing model and the master, as the user named them."""
        names = []
        if self.minizinc:
            names.append(self.minizinc.user.name)
        if self.pricing:
            names.append(self.pricing.name)
        if self.master:
            names.append(self.master.user.name)
        return names
