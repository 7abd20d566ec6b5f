"""Parameters as a user types them: `NAME=VALUE` texts, and the YAML in which the values are written."""

from typing import Any, ClassVar

import yaml

from firnline.errors import InputError


def _resolvers_without_dates() -> dict[str, list]:
    """YAML's rules for telling a value's type from its text, less the one that makes dates."""
    resolvers = {}
    for first_letter, rules in yaml.SafeLoader.yaml_implicit_resolvers.items():
        resolvers[first_letter] = [(tag, pattern) for tag, pattern in rules if not tag.endswith("timestamp")]
    return resolvers


class _Loader(yaml.SafeLoader):
    """YAML in which dates stay text, and a key given twice is an error."""

    yaml_implicit_resolvers: ClassVar = _resolvers_without_dates()  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = []
        for key, _ in node.value:
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
            seen.append(key.value)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str | bytes, what: str) -> Any:
    """The value that YAML text stands for. `what` names the text in an error."""
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{what} is not valid YAML{line}: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError(f"{what} is not text in UTF-8") from None


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """Parameters from `NAME=VALUE` texts, each value being YAML.

    >>> parse_assignments(["region=[60, 80, -72, -67]", "start=1995-06-01"])
    {'region': [60, 80, -72, -67], 'start': '1995-06-01'}
    """
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"-p takes NAME=VALUE, not {assignment!r}")
        name = name.strip()
        text = text.strip()
        if text == ",":  # as in decimal=, which is not valid YAML
            values[name] = text
        else:
            values[name] = parse_yaml(text, f"the value of {name}")
    return values
