"""A Griffe extension: a pydantic field's description and default stand in the reference."""

from importlib import import_module

import griffe
from pydantic import BaseModel


class ModelFields(griffe.Extension):
    def on_class_members(self, *, cls, **_):
        model = getattr(import_module(cls.module.path), cls.name, None)
        if not (isinstance(model, type) and issubclass(model, BaseModel)):
            return
        for name, field in model.model_fields.items():
            if (attribute := cls.members.get(name)) is None:
                continue
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            attribute.value = None if field.is_required() else repr(default)
            attribute.labels.clear()
            if field.description:
                attribute.docstring = griffe.Docstring(field.description, parent=attribute)
