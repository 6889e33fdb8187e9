"""The user's models, bound to one matrix and its data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mwsdsp.backends.minizinc_alone import Alone
from mwsdsp.rules import Rules
from mwsdsp.user_models.functions import UserModel
from mwsdsp.user_models.inputs import ModelInputs

if TYPE_CHECKING:
    from mwsdsp.user_models.formulations import UserFormulation
    from mwsdsp.user_models.pyomo_master import UserMaster


@dataclass(frozen=True, eq=False)
class OwnModels:
    """All is in the user's orientation and units."""

    inputs: ModelInputs
    k: int
    rules: Rules
    minizinc: Alone | None = None
    pricing: UserModel | None = None
    master: "UserMaster | None" = None
    formulation: "UserFormulation | None" = None

    @property
    def names(self) -> list[str]:
        """The pricing model and the master, as the user named them."""
        users = self.minizinc and self.minizinc.user, self.pricing, self.master and self.master.user
        return [user.name for user in users if user]
