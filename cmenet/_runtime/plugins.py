"""Folders in which each file adds itself to a list, so that an extension is one file."""

import functools
import importlib
import pkgutil


@functools.cache
def import_folder(package: str) -> None:
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")
