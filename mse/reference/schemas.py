"""The JSON Schemas for editors, generated from the models that validate the files."""

import json
from typing import Any

from pydantic import create_model

from assessment.models import MODELS
from assessment.readers.source import NAMED, Source
from mse.conditioning import Condition
from mse.fitting.file import FitSpec
from mse.measures.definitions import CustomStandard, Standard
from mse.procedures.procedure import Procedure
from mse.study.scenario import ScenarioSpec
from mse.study.stocks import Shared
from mse.study.study import StudySpec
from operating_models.common.spec import Spec
from operating_models.environment import DRIVERS
from operating_models.fishery.keys import Implementation
from operating_models.populations import POPULATIONS
from operating_models.sampling import Observation
from operating_models.sampling.catches import CatchReports
from operating_models.stocks.keys import StockSpec

_RELATIVE = {
    "description": "In a suite of trials, a change to the study's own number.",
    "type": "object",
    "properties": {"plus": {"type": "number"}, "times": {"type": "number"}},
    "additionalProperties": False,
    "minProperties": 1,
    "maxProperties": 1,
}


def _ref(name: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{name}"}


def _by_name(schema: Any) -> dict[str, Any]:
    return {
        "type": "object",
        "additionalProperties": schema,
        "properties": {"replace": {"type": "boolean"}},
    }


def _takes_a_path(schema: dict[str, Any]) -> bool:
    """Whether a key takes numbers by year, and so a table in a file too."""
    text = json.dumps(schema)
    return "by_replicate" in text or '"additionalProperties": {"type": "number"}' in text


def _definitions(top: type[Spec], *parts: Any) -> dict[str, Any]:
    """The models' schemas, with no key required, because a table may only be changing another."""
    fields: dict[str, Any] = {f"part{i}": (part, ...) for i, part in enumerate((top, *parts))}
    text = json.dumps(create_model("All", **fields).model_json_schema())
    definitions: dict[str, Any] = json.loads(text)["$defs"]
    for name, definition in definitions.items():
        properties = definition.get("properties", {})
        required = definition.pop("required", [])
        if properties.pop("code", None):  # a user's code, which takes any keys, must be named
            definition["required"] = [key for key in required if key != "code"]
            tag = definition["required"][0]
            properties[tag]["pattern"] = r"\.(py|R|r):" if tag == "type" else r"\.py:"
        if "priors" in properties:
            properties["hypotheses"] = _by_name({"type": "object"})
        if "every_index" in properties and "priors" in properties:
            properties["indices"] = _by_name(_ref("IndexOptions"))
        for schema in properties.values():
            if _takes_a_path(schema):
                schema.get("anyOf", []).append({"type": "object", "required": ["file"]})
        if name == top.__name__:
            properties["extends"] = {"type": "string"}
        else:
            properties["replace"] = {"type": "boolean"}
    definitions.pop("Code", None)
    return definitions


def _study_definitions() -> dict[str, Any]:
    parts = (ScenarioSpec, Shared, StockSpec, Condition, Observation, Implementation, Procedure)
    found = _definitions(
        StudySpec,
        *parts,
        Source,
        *NAMED.values(),
        Standard,
        CustomStandard,
        POPULATIONS.union,
        DRIVERS.union,
    )
    stock: dict[str, Any] = {}
    kinds: list[type] = [*POPULATIONS.kinds, StockSpec, Shared]
    for kind in kinds:
        stock = found.pop(kind.__name__)["properties"] | stock
    stock |= {
        "model": {"enum": list(POPULATIONS.by_name)},
        "recruitment": {"type": "string"},
        "stocks": _by_name(_ref("Stock")),
        "condition_on": {
            "anyOf": [
                {"type": "string"},
                _ref("Condition"),
                _ref("Source"),
                *(_ref(kind.__name__) for kind in NAMED.values()),
            ]
        },
    }
    found["Stock"] = {"type": "object", "properties": stock, "additionalProperties": False}
    for name in ("StudySpec", "ScenarioSpec"):
        found[name]["properties"] |= {
            "operating_model": _ref("Stock"),
            "environment": _by_name({"anyOf": [_ref(kind.__name__) for kind in DRIVERS.kinds]}),
            "observation": _ref("Observation"),
            "implementation": _ref("Implementation"),
        }
    reports = found["CatchReports"]["properties"]
    for name in CatchReports.model_fields:
        reports[name] = {"anyOf": [reports[name], _RELATIVE]}
    statistics = _by_name({"anyOf": [_ref("Standard"), _ref("CustomStandard")]})
    found["StudySpec"]["properties"] |= {
        "scenarios": _by_name(_ref("ScenarioSpec")),
        "factors": _by_name(_by_name(_ref("ScenarioSpec"))),
        "procedures": _by_name(_ref("Procedure")),
        "statistics": statistics,
        "standards": statistics,
    }
    return found


def _text(name: str, top: type[Spec], definitions: dict[str, Any]) -> str:
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **definitions.pop(top.__name__),
        "title": f"bayes-mse {name} file",
        "$defs": definitions,
    }
    return json.dumps(schema, separators=(",", ":")) + "\n"


def schemas() -> dict[str, str]:
    """The text of each schema, by the name of its file."""
    return {
        "study.schema.json": _text("study", StudySpec, _study_definitions()),
        "fit.schema.json": _text("fit", FitSpec, _definitions(FitSpec, MODELS.union)),
    }
