"""The templates of the pages."""

import functools
from typing import TYPE_CHECKING

from cmenet._tables.words import marker_roles, number, p_value

if TYPE_CHECKING:
    from jinja2 import Template


@functools.cache
def template(name: str) -> "Template":
    """A template in which every value is escaped."""
    import jinja2

    environment = jinja2.Environment(loader=jinja2.PackageLoader("cmenet._report"), autoescape=True)
    environment.filters.update(number=number, p_value=p_value, count="{:,}".format)
    environment.globals.update(marker_roles=marker_roles)
    return environment.get_template(name)
