"""A researcher's own models and code, as the settings name them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mwsdsp.backends.minizinc_files import MiniZincFiles
from mwsdsp.backends.minizinc_process import Installation
from mwsdsp.config import IN_MEMORY_DATA, Config
from mwsdsp.engine.hooks import NO_HOOKS, Hooks
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.reading.data_table import DataTable
from mwsdsp.rules import Rules
from mwsdsp.user_models.from_minizinc.model_files import read_model_files
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
from mwsdsp.user_models.from_pyomo.model_function import ModelFunction
from mwsdsp.user_models.inputs import ModelInputs, read_data, spelling_warnings
from mwsdsp.user_models.instantiated import InstantiatedModels


@dataclass(frozen=True)
class ModelSources:
    """The hooks, model functions, MiniZinc files and data that the user brings; see `mwsdsp.solve`."""

    hooks: Hooks = NO_HOOKS
    master: ModelFunction | None = None
    formulation: ModelFunction | None = None
    pricing_model: ModelFunction | None = None
    minizinc: MiniZincFiles | None = None
    data: Mapping[str, Any] = field(default_factory=dict)
    data_source: str | None = None

    @classmethod
    def of(cls, config: Config, objects: dict[str, Any], hooks: Hooks = NO_HOOKS) -> "ModelSources":
        """Gather the models and the data that ``config`` names. ``objects`` were passed directly."""
        found: dict[str, Any] = {"hooks": hooks}
        dzn = None
        if config.data and config.data.endswith(".dzn"):
            dzn = config.data
        for key, name in config.user_models.items():
            if name.endswith(".mzn") and key not in objects:
                found["minizinc"] = read_model_files(name, dzn)
            else:
                found[key] = ModelFunction(key, name, objects.get(key))
        sources = cls(**found)
        if not config.data:
            return sources
        return sources._with_data(config.data, objects.get("data"))

    def _with_data(self, name: str, data: Mapping[str, Any] | None) -> "ModelSources":
        if name.endswith(".dzn"):
            if not self.minizinc:
                raise InputError(f"{name} is for a MiniZinc model; give a Pyomo model JSON, TOML or CSV")
            return self
        if data is None and name == IN_MEMORY_DATA:
            raise InputError(f"these settings were used with {name} as data; pass that again")
        if data is None:
            data = read_data(name)
        minizinc = self.minizinc
        if minizinc:
            minizinc = replace(minizinc, data=minizinc.among(data), source=name)
        sources = replace(self, minizinc=minizinc, data=data, data_source=name)
        if not sources._functions:  # Loading a function runs its file, so that waits for a deadline.
            sources._check_data_is_read()
        return sources

    @property
    def _functions(self) -> list[ModelFunction]:
        return [each for each in (self.master, self.formulation, self.pricing_model) if each]

    def _check_data_is_read(self) -> None:
        if self.data_source is None or (self.minizinc and self.minizinc.data):
            return
        if not any(each.takes_inputs for each in self._functions):
            message = (
                f"no model reads the data in {self.data_source}; a MiniZinc model declares its names as "
                "parameters, and the function of a Pyomo model takes a parameter named inputs"
            )
            if self.minizinc and isinstance(self.data, DataTable):
                message += f"; {self.data.headings_in_words()}"
            raise InputError(message)

    def list_files(self, config: Config) -> set[Path]:
        """Return the files that hold the models of ``config``, what they include, and their data."""
        files = list(config.model_files)
        if self.minizinc:
            files += self.minizinc.paths.values()
        return {Path(file).resolve() for file in files}

    def function_warnings(self) -> list[str]:
        """Return what Pyomo has warned of while the user's functions ran."""
        return [warning for function in self._functions for warning in function.remarks.values()]

    def data_warnings(self) -> list[str]:
        """Return the warnings about the part of the data that a model may read."""
        if self.data_source is None:
            return []
        if self.minizinc and not self._functions:
            return spelling_warnings(self.minizinc.data, self.data_source)
        return spelling_warnings(self.data, self.data_source)

    def _minizinc_for(self, inputs: ModelInputs, solver: Installation) -> StandaloneModel:
        """Return the MiniZinc model, with the weights and the labels among its data if it asks for them."""
        assert self.minizinc
        model = StandaloneModel(solver, self.minizinc, inputs.weights.shape).with_fitting_data()
        if not self.minizinc.reads_inputs:
            return model
        weights = np.where(np.isfinite(inputs.weights), inputs.weights, 0).tolist()
        labels = {"row_labels": inputs.row_labels, "column_labels": inputs.column_labels}
        return replace(
            model, user=replace(model.user, data={**model.user.data, **labels, "weights": weights})
        )

    def instantiate(
        self, instance: Instance, k: int, rules: Rules, solver: Installation | None
    ) -> InstantiatedModels:
        """Return the models for one matrix. A MiniZinc model is compiled for that ``solver``."""
        self._check_data_is_read()
        inputs = ModelInputs.of(instance, self.data)
        models = InstantiatedModels(inputs, k, rules.within(inputs.weights.shape), pricing=self.pricing_model)
        if self.minizinc and solver:
            models = replace(models, minizinc=self._minizinc_for(inputs, solver))
        if self.master:
            from mwsdsp.user_models.from_pyomo.master_model import UserMaster

            models = replace(models, master=UserMaster(self.master, inputs, k, models.rules))
        if self.formulation:
            from mwsdsp.user_models.from_pyomo.formulation import UserFormulation

            models = replace(models, formulation=UserFormulation(self.formulation, inputs, k, models.rules))
        return models

    @property
    def has_pricing_model(self) -> bool:
        """Whether the pricing solver runs a model of the user's."""
        return bool(self.pricing_model or self.minizinc)

    @property
    def restrict_submatrices(self) -> bool:
        """Whether the user's pricing says which submatrices are allowed."""
        return self.has_pricing_model or bool(getattr(self.hooks.pricer, "restricts", False))

    @property
    def constrain_solutions(self) -> bool:
        """Whether a solution must obey the user's models, and so must be left as it is."""
        return self.restrict_submatrices or bool(self.master or self.formulation)
