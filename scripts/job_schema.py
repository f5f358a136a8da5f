"""Writes the JSON Schema of a job, given `assimd capabilities` on standard input.

`make schemas` runs it. The schema checks the form of a job; sizes, names and expressions are left
to assimd itself.
"""
import json
import sys
from typing import Any

Schema = dict[str, Any]

NUMBER: Schema = {"type": "number"}
POSITIVE: Schema = {"type": "number", "exclusiveMinimum": 0}
TEXT: Schema = {"type": "string"}
FLAG: Schema = {"type": "boolean"}
TIME: Schema = {"type": ["number", "string"]}
ERRORS = ["std", "variance", "covariance", "ensemble"]


def ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def told(schema: Schema, description: str, **more: Any) -> Schema:
    return {"description": description, **schema, **more}


def count(least: int) -> Schema:
    return {"type": "integer", "minimum": least}


def choice(*names: str) -> Schema:
    return {"enum": list(names)}


def any_of(*schemas: Schema) -> Schema:
    return schemas[0] if len(schemas) == 1 else {"anyOf": list(schemas)}


def listed(item: Schema, **more: Any) -> Schema:
    """A list, or the bare value for a list of one."""
    return any_of(item, {"type": "array", "items": item, "minItems": 1, **more})


def by_name(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}


def record(properties: Schema, *required: str, **more: Any) -> Schema:
    needs = {"required": list(required)} if required else {}
    return {"type": "object", "properties": properties, **needs, "additionalProperties": False,
            **more}


def exactly_one(keys: list[str]) -> list[Schema]:
    return [{"required": [key]} for key in keys]


def never_together(*pairs: tuple[str, str]) -> Schema:
    return {"not": {"anyOf": [{"required": list(pair)} for pair in pairs]}}


def option_schema(option: Schema) -> Schema:
    limits = {word: option[key] for key, word in
              [("min", "minimum"), ("above", "exclusiveMinimum"), ("max", "maximum")]
              if key in option}
    forms = {"integer": {"type": "integer", **limits}, "number": {**NUMBER, **limits},
             "boolean": FLAG, "choice": choice(*option.get("choices", [])), "array": ref("array")}
    default = {"default": option["default"]} if "default" in option else {}
    return told(any_of(*(forms[form] for form in option["forms"])), option["description"],
                **default)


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


def model_schema(model: Schema) -> Schema:
    formulas = by_name({"type": ["string", "number"]})
    extras = {
        "states": listed(ref("state")),
        "equations": told(formulas, "for each state, dx/dt (ode) or its next value (map)"),
        "define": told(formulas, "named expressions; each may use the earlier ones"),
        "inputs": by_name(ref("input")),
        "name": told(TEXT, "of a plugin in the operator's folder"),
        "config": {"description": "any JSON, handed to the plugin"},
    }
    keys = model["keys"]
    if "equations" in keys or "name" in keys:
        parameters = by_name(ref("parameter"))
    else:
        parameters = record({name: {**ref("parameter"), "default": value}
                             for name, value in model["parameters"].items()})
    required = ["states", "equations"] if "equations" in keys else ["name"] * ("name" in keys)
    properties = {"type": {"const": model["name"]}, "parameters": parameters}
    properties.update({key: extras[key] for key in keys})
    return with_options(model, properties, *required)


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
    names = [method["name"] for method in methods]
    bare = [m["name"] for m in methods if not any(option["required"] for option in m["options"])]
    return {
        "model": chosen_by("type", "model", [model["name"] for model in models]),
        "method": {"if": TEXT, "then": choice(*bare),
                   "else": chosen_by("name", "method", names, names[0]), "default": names[0]},
        **{f"model_{model['name']}": model_schema(model) for model in models},
        **{f"method_{method['name']}": with_options(method, {"name": {"const": method["name"]}})
           for method in methods},
    }


def errors(spread: Schema) -> Schema:
    return {
        "std": told(spread, "standard deviations"),
        "variance": spread,
        "covariance": told(ref("array"), "a matrix; for model_error also one a step"),
        "ensemble": told(ref("array"), "one member a row"),
        "correlation": ref("correlation"),
    }


SELECT = told(by_name(listed(TIME, maxItems=1)), "NetCDF: the nearest point or the named station")
FILE: Schema = {
    "file": told(TEXT, "a table or NetCDF file; time and values then name its columns"),
    "where": told(by_name(listed(TIME)), "keeps the rows with these values in these columns"),
    "missing": told(any_of(TIME, {"type": "array", "items": TIME}), "more marks of a gap"),
    "time_format": told(TEXT, "a strptime format"),
    "decimal": told(choice(".", ","), "the decimal mark"),
    "time_zone": told(TEXT, "of dates that state none: -08:00, or Europe/Berlin"),
    "header": told(FLAG, "if false, the columns are named 1, 2, ...", default=True),
    "across": told(FLAG, "the header has the times, and where picks the row of values"),
    "sheet": told(TEXT, "of a workbook; by default the first that has the columns"),
    "replace": told(by_name(NUMBER), "numbers for these texts"),
    "flags": told(choice("keep", "drop"), "for a number with a mark or a code attached"),
    "comments": told(FLAG, "if false, lines under the header that begin with # are rows"),
    "select": SELECT,
}
NEEDS_FILE = {key: ["file"] for key in FILE if key != "file"}
ACROSS = {"properties": {"across": {"const": True}}, "required": ["across"]}
NO_COLUMNS = {"not": {"anyOf": exactly_one(["time", "values", "steps", "first", "every"])}}
VALUES = told(any_of(ref("table"), listed(TEXT)), "one row a time, or the file's columns")
TIMES = told(listed(TIME), "times or dates, or the file's columns")
ESTIMATE = told(FLAG, "find the factor on the standard deviations by maximum likelihood")
BOUNDS = {"min": NUMBER, "max": NUMBER}


def nested(entry: Schema, depth: int) -> Schema:
    kinds = entry["type"] if isinstance(entry["type"], list) else [entry["type"]]
    inner = {"items": nested(entry, depth - 1), "minItems": 1} if depth else {}
    return {**entry, "type": kinds + ["array"] * bool(depth), **inner}


def array(entry: Schema, depth: int) -> Schema:
    return any_of(nested(entry, depth), ref("netcdf_variable"))


PARTS: Schema = {
    "netcdf_variable": record({"file": told(TEXT, "a NetCDF file"), "variable": listed(TEXT),
                               "select": SELECT}, "file", "variable"),
    "array": array(NUMBER, 3),
    "table": array({"type": ["number", "null"]}, 2),
    "vector": any_of(array(NUMBER, 2), by_name(array(NUMBER, 2))),
    "spread": any_of(array({**NUMBER, "minimum": 0}, 2),
                     by_name(array({**NUMBER, "minimum": 0}, 2))),
    "correlation": record({
        "type": choice("gaussian", "exponential", "soar"),
        "length": POSITIVE,
        "layers": told(NUMBER, "between fields on one grid", minimum=-1, maximum=1),
    }, "type", "length"),
    "parameter": any_of(told(NUMBER, "fixed"), record({
        "value": told(NUMBER, "the prior's centre, or the first guess"),
        "std": told(POSITIVE, "of a normal prior"),
        "log_std": told(POSITIVE, "of a log-normal prior"),
        "estimate": told(FLAG, "true alone means no prior"),
        **BOUNDS,
    }, "value", anyOf=exactly_one(["std", "log_std", "estimate"]),
        **never_together(("std", "log_std")))),
    "state": any_of(TEXT, record({
        "name": TEXT,
        "size": told(listed(count(1), maxItems=2), "points, or [rows, columns]"),
        "boundary": listed(choice("periodic", "zero", "edge"), maxItems=2),
        "spacing": listed(POSITIVE, maxItems=2),
        "units": TEXT,
        **BOUNDS,
    }, "name", dependentRequired={"boundary": ["size"], "spacing": ["size"]})),
    "input": record({
        "time": TIMES, "values": VALUES, "interpolation": choice("hold", "linear"), **FILE,
    }, dependentRequired=NEEDS_FILE,
        **{"if": ACROSS, "then": NO_COLUMNS, "else": {"required": ["values"]}}),
    "window": record({
        "start": told(TIME, "a number, or an ISO 8601 date or time", default=0),
        "unit": told(choice("seconds", "minutes", "hours", "days"), "of model time"),
        "dt": told(POSITIVE, "the length of a step", default=1),
        "steps": count(0),
        "end": TIME,
    }, oneOf=exactly_one(["steps", "end"]), **{
        "if": {"properties": {"start": TEXT}, "required": ["start"]},
        "then": {"required": ["unit"]}}),
    "background": record({
        "mean": ref("vector"),
        **errors(ref("spread")),
        "from_job": told(TIME, "starts from the end of this job's analysis"),
    }, **never_together(*((a, b) for a in ERRORS for b in ERRORS if a < b))),
    "model_error": record({**errors(ref("spread")), "estimate": ESTIMATE},
                          oneOf=exactly_one(ERRORS)),
    "stream": record({
        "name": TEXT,
        "of": told(listed(TEXT), "expressions; by default the whole state"),
        "matrix": told(ref("array"), "a linear operator on the state"),
        "indices": told(listed(count(0)), "the points to keep"),
        "positions": told(ref("array"), "coordinates to interpolate at"),
        "time": TIMES,
        "steps": listed(count(0)),
        "first": {**count(0), "default": 0},
        "every": {**count(1), "default": 1},
        "snap": told(FLAG, "moves each time to the nearest step"),
        "values": VALUES,
        **FILE,
        **errors(any_of(ref("spread"), {**ref("table"), "type": "array"}, listed(TEXT))),
        "estimate": ESTIMATE,
        "transform": told(choice("log"), "compares logarithms"),
        "huber": told(POSITIVE, "whitened errors beyond this cost linearly"),
        "reject_beyond": told(POSITIVE, "drops values this many standard deviations off"),
        "period": told(POSITIVE, "differences wrap at this period"),
    }, oneOf=exactly_one(ERRORS), dependentRequired=NEEDS_FILE, **never_together(
        ("of", "matrix"), ("indices", "positions"), ("time", "steps"), ("time", "first"),
        ("time", "every"), ("steps", "first"), ("steps", "every")),
        **{"if": ACROSS, "then": NO_COLUMNS}),
    "twin": record({
        "seed": {**count(0), "default": 0},
        "start": told(ref("vector"), "of the truth; by default drawn from the background"),
        "spin_up": told(count(0), "steps that the truth runs before the window"),
        "burn_in": told(count(0), "steps that twin.rmse leaves out"),
        "parameters": told(by_name(NUMBER), "the truth's values"),
        "model": told({"type": "object"}, "options of the model that differ for the truth"),
    }),
    "cycle": record({
        "steps": told(count(1), "in each window"),
        "shift": told(count(1), "steps from one window to the next; by default its length"),
        "covariance": {**choice("auto", "fixed", "carried"), "default": "auto"},
        "inflation": told(POSITIVE, "multiplies carried standard deviations", default=1),
    }, "steps"),
    "output": record({
        "every": told(count(1), "keeps every such step, and the last", default=1),
        "std": {"enum": [True, False, "auto"], "default": "auto"},
        "forecast_steps": {**count(0), "default": 0},
    }),
}


def job_schema(capabilities: Schema) -> Schema:
    parts = ["model", "window", "background", "model_error", "method", "output", "twin", "cycle"]
    job = record({
        **{part: ref(part) for part in parts},
        "observations": {"if": {"type": "array"}, "then": {"items": ref("stream"), "minItems": 1},
                         "else": ref("stream")},
        "name": TEXT,
        "description": TEXT,
        "labels": by_name(TEXT),
        "priority": told({"type": "integer"}, "higher runs first", default=0),
        "timeout_seconds": POSITIVE,
        "version": {"const": 1},
        "$schema": TEXT,
    }, "model", "window", "background", "observations")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "assimd job",
            "$comment": "Written by `make schemas` from scripts/job_schema.py.", **job,
            "$defs": {**PARTS, **from_capabilities(capabilities)}}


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
