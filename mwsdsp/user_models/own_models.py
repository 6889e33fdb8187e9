"""The user's models, bound to one matrix and its data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mwsdsp.rules import Rules
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
from mwsdsp.user_models.from_pyomo.model_function import UserModel
from mwsdsp.user_models.inputs import ModelInputs

if TYPE_CHECKING:
    from mwsdsp.user_models.from_pyomo.formulation import UserFormulation
    from mwsdsp.user_models.from_pyomo.master_model import UserMaster


@dataclass(frozen=True, eq=False)
class OwnModels:
    """All is in the user's orientation and units."""

    inputs: ModelInputs
    k: int
    rules: Rules
    minizinc: StandaloneModel | None = None
    pricing: UserModel | None = None
    master: "UserMaster | None" = None
    formulation: "UserFormulation | None" = None

    @property
    def names(self) -> list[str]:
        """The pricing model and the master, as the user named them."""
        users = self.minizinc and self.minizinc.user, self.pricing, self.master and self.master.user
        return [user.name for user in users if user]
