"""The JSON Schema of a study file, for editors. It is made from the typed models.

The loader forgives more than the models' types say: "Best CI" for "best-ci", "100" for 100, a lone
value for a list. The schema follows the loader, so it refuses only what the loader would.
"""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from fieldcast.criteria.systems import all_systems
from fieldcast.study.channels import PLANS
from fieldcast.study.lists.options import FILE_KEYS, ListFile
from fieldcast.study.services import MAX_SERVICES
from fieldcast.study.study import FORMAT_VERSION, SETTINGS, Study
from fieldcast.study.transmitter import COLUMNS
from fieldcast_base.text import folded

Schema = dict[str, Any]

_GAP = "[\\s_\u2010-\u2015\u2212-]*"  # what `folded` ignores
_QUOTED_NUMBER = r"^\s*[+-]?[\d_.]+([eE][+-]?[\d_]+)?\s*$"
_TRUTHS = ("true", "false", "yes", "no", "on", "off", "t", "f", "y", "n", "1", "0")
_TEXT = {"type": ["string", "number"]}


def _any_case(word: str) -> list[str]:
    return [f"[{c}{c.upper()}]" if c.isalpha() else f"[{c}]" for c in word]


def _one_of(words: tuple[str, ...]) -> Schema:
    """Offer the proper names, and allow them in any case, with any spaces and hyphens."""
    spelled = "|".join(_GAP.join(_any_case(folded(word))) for word in words)
    pattern = f"^{_GAP}({spelled}){_GAP}$"
    return {"anyOf": [{"enum": list(words)}, {"type": "string", "pattern": pattern}]}


class _LenientSchema(GenerateJsonSchema):
    """A schema generator that allows each spelling that the loader allows."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])  # TOML has no null

    def default_schema(self, schema: Any) -> Schema:
        found = super().default_schema(schema)
        return {key: value for key, value in found.items() if value is not None}

    def float_schema(self, schema: Any) -> Schema:
        quoted = {"type": ["number", "string"], "pattern": _QUOTED_NUMBER}
        return super().float_schema(schema) | quoted

    def int_schema(self, schema: Any) -> Schema:
        quoted = {"type": ["integer", "string"], "pattern": _QUOTED_NUMBER}
        return super().int_schema(schema) | quoted

    def bool_schema(self, schema: Any) -> Schema:
        pattern = f"^({'|'.join(''.join(_any_case(word)) for word in _TRUTHS)})$"
        words = {"type": ["string", "integer"], "pattern": pattern, "minimum": 0, "maximum": 1}
        return {"anyOf": [{"type": "boolean"}, words]}

    def literal_schema(self, schema: Any) -> Schema:
        return _one_of(tuple(schema["expected"]))

    def dict_schema(self, schema: Any) -> Schema:
        values = self.generate_inner(schema.get("values_schema", {"type": "any"}))
        return {"type": "object", "additionalProperties": values}

    def tuple_schema(self, schema: Any) -> Schema:
        items = schema["items_schema"]
        item = self.generate_inner(items[0])
        if "variadic_item_index" not in schema:
            return {"type": "array", "items": item, "minItems": len(items), "maxItems": len(items)}
        return {"anyOf": [item, super().tuple_schema(schema)]}


def study_schema() -> Schema:
    """Return the JSON Schema of a study file, as the file is after parsing its TOML."""
    root, list_file = (
        model.model_json_schema(schema_generator=_LenientSchema) for model in (Study, ListFile)
    )
    tables = root.pop("$defs") | {"ListFile": list_file}
    tables["Transmitter"] = _transmitter(tables["Transmitter"])
    for service in (tables["Service"]["properties"], tables["NamedService"]["properties"]):
        for key in service.values():
            if key.get("type") == "string" and "format" not in key:
                key |= _TEXT
        service["system"]["examples"] = [s.name for s in all_systems() if s.can_be_wanted]
        service["channel_plan"]["examples"] = list(PLANS)
    needs_system = {"required": tables["Service"].pop("required")}
    list_file["properties"]["channel_plan"]["examples"] = list(PLANS)
    tables["Transmitters"] = {
        "type": ["string", "object"],
        "if": {"anyOf": [{"required": [key]} for key in FILE_KEYS]},
        "then": {"anyOf": [{"type": "string"}, {"$ref": "#/$defs/ListFile"}]},
        "else": {"$ref": "#/$defs/Transmitter"},
    }
    keys = {key: root["properties"][key] for key in SETTINGS}
    keys["name"] = {"description": keys["name"]["description"], **_TEXT}
    one = {"$ref": "#/$defs/Transmitters"}
    keys["transmitters"] = {
        "description": Study.model_fields["transmitters"].description,
        "anyOf": [one, {"type": "array", "items": one, "minItems": 1}],
    }
    keys["services"] = {
        "description": keys["services"]["description"],
        "type": "array",
        "items": {"$ref": "#/$defs/NamedService"},
        "maxItems": MAX_SERVICES,
    }
    return root | {
        "required": ["transmitters"],
        "if": {
            "required": ["services"],
            "properties": {"services": {"minItems": 1, "items": needs_system}},
        },
        "else": {"required": ["service"], "properties": {"service": needs_system}},
        "$schema": _LenientSchema.schema_dialect,
        "title": "fieldcast study",
        "description": f"A study file of fieldcast, format version {FORMAT_VERSION}.",
        "properties": keys,
        "$defs": tables,
    }


def _transmitter(model: Schema) -> Schema:
    """Describe a row as typed. Like a list's, its keys and values may name other units."""
    keys = {}
    for name in COLUMNS:
        made = model["properties"][name]
        keys[name] = {"description": made["description"]}
        if "maximum" in made:  # limits bind numbers only, so "50 W" and [5, 16, 42] pass
            keys[name] |= {k: v for k, v in made.items() if k not in ("pattern", "type")}
    # With a `crs`, lon and lat may be in its units.
    degrees = {name: keys[name] for name in ("lon", "lat")}
    keys |= {name: {"description": key["description"]} for name, key in degrees.items()}
    return {
        "description": model["description"],
        "properties": keys,
        "if": {"propertyNames": {"enum": list(COLUMNS)}},
        "then": {"required": model["required"], "properties": degrees},
    }
