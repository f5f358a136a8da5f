"""Writes the JSON Schema of a job, given `assimd capabilities` on standard input.

`make schemas` runs it. The keys and their forms come from core/job/keys.c; only the rules that tie
one key to another are here. Sizes, names and expressions are left to assimd itself.
"""
import json
import sys
from typing import Any

Schema = dict[str, Any]

TEXT: Schema = {"type": "string"}
ERRORS = ["std", "variance", "covariance", "ensemble"]


def ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def choice(*names: str) -> Schema:
    return {"enum": list(names)}


def any_of(*schemas: Schema) -> Schema:
    return schemas[0] if len(schemas) == 1 else {"anyOf": list(schemas)}


def record(properties: Schema, *required: str, **more: Any) -> Schema:
    needs = {"required": list(required)} if required else {}
    return {"type": "object", "properties": properties, **needs, "additionalProperties": False,
            **more}


def exactly_one(keys: list[str]) -> list[Schema]:
    return [{"required": [key]} for key in keys]


def never_together(*pairs: tuple[str, str]) -> Schema:
    return {"not": {"anyOf": [{"required": list(pair)} for pair in pairs]}}


def some_of(keys: list[str]) -> Schema:
    return {"anyOf": exactly_one(keys)}


ACROSS = {"if": {"properties": {"across": {"const": True}}, "required": ["across"]},
          "then": {"not": some_of(["time", "values", "steps", "first", "every"])}}

# By the key that holds the object.
COUNTS = {"properties": {"distribution": {"enum": ["poisson", "negative_binomial", "binomial"]}},
          "required": ["distribution"]}
RULES: dict[str, Schema] = {
    "parameters": {**some_of(["std", "log_std", "estimate"]), **never_together(("std", "log_std"))},
    "states": {"dependentRequired": {"spacing": ["size"]}, **never_together(("size", "grid")),
               "dependentSchemas": {"boundary": some_of(["size", "grid"])}},
    "inputs": {**ACROSS, "else": {"required": ["values"]}},
    "events": {"oneOf": exactly_one(["time", "when"])},
    "window": {**never_together(("steps", "end")),
               "if": {"properties": {"start": TEXT}, "required": ["start"]},
               "then": {"required": ["unit"]}},
    "background": {"if": some_of(["ensemble_weight"]),
                   "then": {"required": ["ensemble"], "oneOf": exactly_one(ERRORS[:-1])},
                   "else": never_together(*((a, b) for a in ERRORS for b in ERRORS if a < b))},
    "model_error": {"oneOf": exactly_one(ERRORS)},
    "observations": {"oneOf": [*exactly_one(ERRORS), COUNTS], **ACROSS, **never_together(
        ("of", "matrix"), ("indices", "positions"), ("time", "steps"), ("time", "first"),
        ("time", "every"), ("steps", "first"), ("steps", "every"))},
}
SINGULAR = {"parameters": "parameter", "states": "state", "inputs": "input",
            "events": "event", "tables": "table",
            "observations": "stream"}
DEFINITIONS: Schema = {}


def define(name: str, schema: Schema) -> Schema:
    while DEFINITIONS.setdefault(name, schema) != schema:
        name += "_"
    return ref(name)


def nested(entry: Schema, depth: int) -> Schema:
    inner = {"items": nested(entry, depth - 1), "minItems": 1} if depth else {}
    return {**entry, "type": entry["type"] + ["array"] * bool(depth), **inner}


def array_schema(limits: Schema, gaps: bool) -> Schema:
    """Where there may be gaps, the entry of a row that is not used may be out of range."""
    if gaps:
        table = define("table", any_of(nested({"type": ["number", "null"]}, 2),
                                       ref("netcdf_variable")))
        return {**table, **limits}
    return define("spread" if limits else "array",
                  any_of(nested({"type": ["number"], **limits}, 3), ref("netcdf_variable")))


def object_schema(key: Schema) -> Schema:
    inner = {entry["name"]: entry for entry in key["keys"]}
    rules = dict(RULES.get(key["name"], {}))
    if "file" in inner and not inner["file"]["required"]:
        rules["dependentRequired"] = {
            name: ["file"] for name in inner if name != "file" and not inner[name]["in_library"]}
    return record({name: option_schema(entry) for name, entry in inner.items()},
                  *(name for name in inner if inner[name]["required"]), **rules)


def plain_schema(option: Schema, form: str) -> Schema | None:
    limits = {word: option[key] for key, word in
              [("min", "minimum"), ("above", "exclusiveMinimum"), ("max", "maximum")]
              if key in option}
    if form == "object":
        name = SINGULAR.get(option["name"], option["name"])
        return define(name, object_schema(option)) if "keys" in option else {"type": "object"}
    if form == "array":
        of_entries = limits if "or_named" in option["forms"] else {}
        return array_schema(of_entries, "gaps" in option["forms"])
    scalars: dict[str, Schema] = {
        "integer": {"type": "integer", **limits}, "number": {"type": "number", **limits},
        "boolean": {"type": "boolean"}, "string": TEXT, "any": {},
        "choice": choice(*option.get("choices", []))}
    return scalars.get(form)


def option_schema(option: Schema) -> Schema:
    forms = option["forms"]
    if "keys" in option and option["name"] in ("model", "method"):
        return {"description": option["description"], **ref(option["name"])}
    schema = any_of(*(s for s in (plain_schema(option, form) for form in forms) if s is not None))
    if "list" in forms:
        items = {"items": schema, "minItems": int("may_be_empty" not in forms)}
        schema = (any_of(schema, {"type": "array", **items}) if "array" in forms else
                  {"if": {"type": "array"}, "then": items, "else": schema})
    by_name = {"type": "object", "additionalProperties": schema}
    schema = by_name if "named" in forms else schema
    schema = any_of(schema, by_name) if "or_named" in forms else schema
    default = {"default": option["default"]} if "default" in option else {}
    return {"description": option["description"], **schema, **default}


def with_options(owner: Schema, properties: Schema, *required: str) -> Schema:
    """An option named "outer/inner" is a key of a nested object."""
    schema = record(dict(properties), *required, description=owner["description"])
    for option in owner["options"]:
        *outers, key = option["name"].split("/")
        holder = schema
        for step in [*outers, key]:
            if option["required"] and step not in holder.setdefault("required", []):
                holder["required"].append(step)
            parent, holder = holder, holder["properties"].setdefault(step, record({}))
        parent["properties"][key] = option_schema(option)
    return schema


def model_schema(model: Schema, keys: list[Schema]) -> Schema:
    own = [key for key in keys if key["name"] in ["parameters", *model["keys"]]]
    properties = {"type": {"const": model["name"]},
                  **{key["name"]: option_schema(key) for key in own}}
    if "equations" not in properties and "name" not in properties:
        entry = properties["parameters"]["additionalProperties"]
        properties["parameters"] = record({name: {**entry, "default": value}
                                           for name, value in model["parameters"].items()})
    required = ["states"] * ("equations" in properties)
    return with_options(model, properties, *required,
                        *(key["name"] for key in own if key["required"]))


def chosen_by(key: str, kind: str, names: list[str], default: str = "") -> Schema:
    """With if and then, a validator reports the faults of the chosen kind alone."""
    def case(name: str) -> Schema:
        needs = {} if name == default else {"required": [key]}
        return {"if": {"properties": {key: {"const": name}}, **needs},
                "then": ref(f"{kind}_{name}")}
    return {"type": "object", "properties": {key: choice(*names)},
            **({} if default else {"required": [key]}), "allOf": [case(name) for name in names]}


def from_capabilities(capabilities: Schema) -> Schema:
    models, methods = capabilities["models"], capabilities["methods"]
    keys = next(key["keys"] for key in capabilities["keys"][0]["keys"] if key["name"] == "model")
    names = [method["name"] for method in methods]
    bare = [m["name"] for m in methods if not any(option["required"] for option in m["options"])]
    return {
        "model": chosen_by("type", "model", [model["name"] for model in models]),
        "method": {"if": TEXT, "then": choice(*bare),
                   "else": chosen_by("name", "method", names, names[0]), "default": names[0]},
        **{f"model_{model['name']}": model_schema(model, keys) for model in models},
        **{f"method_{method['name']}": with_options(method, {"name": {"const": method["name"]}})
           for method in methods},
    }


def job_schema(capabilities: Schema) -> Schema:
    job, variable = map(object_schema, capabilities["keys"])
    kinds = from_capabilities(capabilities)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "assimd job",
            "$comment": "Written by `make schemas` from the tables of core/job/keys.c.",
            **job, "anyOf": [{"required": ["background"]}, {"required": ["experiments"]}],
            "$defs": {"netcdf_variable": variable, **DEFINITIONS, **kinds}}


def layout(value: Any, indent: str = "", used: int = 0) -> str:
    """JSON with each value on one line where that fits."""
    flat, inner = json.dumps(value), indent + "  "
    if not isinstance(value, (dict, list)) or len(indent) + used + len(flat) < 100:
        return flat
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + layout(item, inner) for item in value) + f"\n{indent}]"
    lines = (f"{inner}{json.dumps(key)}: {layout(item, inner, len(key) + 4)}"
             for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    print(layout(job_schema(json.load(sys.stdin))))
