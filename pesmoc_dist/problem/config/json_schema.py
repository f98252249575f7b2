"""The config's JSON Schema, with which editors complete, explain and check it. It follows from `schema.py`.

It describes single keys. What ties one key to another is checked only when the config is read.
pydantic's own generator writes a later draft than editors use, and knows nothing of our short forms.
"""

from __future__ import annotations

import json
from typing import Annotated, Any, get_args, get_origin

from pesmoc_dist.problem.config.fields import TEXT, Form, Schema, either
from pesmoc_dist.problem.config.schema import Config, Section


def schema_text() -> str:
    header = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A pesmoc-dist problem"}
    config = _of_section(Config)
    config["properties"]["$schema"] = _key("For editors: where this schema is.", TEXT, required=False)
    return json.dumps(header | config, indent=2) + "\n"


def _of_section(section: type[Section]) -> Schema:
    fields = section.model_fields
    forms = {key: _of_type(field.rebuild_annotation()) for key, field in fields.items()}
    required = [key for key, field in fields.items() if field.is_required()]
    keys = {key: _key(fields[key].description, form, required=key in required) for key, form in forms.items()}
    long = {"type": "object", "properties": keys, "required": required, "additionalProperties": False}
    if section.enough:
        long |= either(*({"required": each} for each in section.enough))
    return either(forms[section.short], long) if section.short else long


def _key(description: str | None, form: Schema, *, required: bool) -> Schema:
    """An empty value counts as left out, so each key that may be left out may also be null."""
    return {"description": description} | (form if required else either(form, {"type": "null"}))


def _of_type(annotation: Any) -> Schema:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        schema = _of_type(parts[0])
        for form in (part.json for part in parts if isinstance(part, Form)):
            schema = form(schema) if callable(form) else form
        return schema
    if origin is list:
        return {"type": "array", "items": _of_type(parts[0])}
    if origin is dict:
        return {"type": "object", "additionalProperties": _of_type(parts[1])}
    if type(None) in parts:
        return _of_type(parts[0])
    return _of_section(annotation) if issubclass(annotation, Section) else {}
