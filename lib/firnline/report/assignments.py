"""Parameters as a user types them: `NAME=VALUE` texts, and the YAML in which the values are written."""

import re
from typing import Any, ClassVar, Self

import yaml

from firnline.errors import InputError

_TAG = "tag:yaml.org,2002:"
_DIGITS = r"(?:[0-9]+|[0-9]{1,3}(?:_[0-9]{3})+)"
_PATTERN_OF_TYPE = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": rf"[-+]?{_DIGITS}|0x[0-9a-fA-F]+",
    "float": rf"[-+]?(?:(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.(?:inf|Inf|INF))|\.(?:nan|NaN|NAN)",
    "merge": r"<<",
}
"""YAML 1.2's rules, and 1_000. PyYAML's own make 448 of 0700, 750 of 12:30, false of `no`, and dates."""

_ESCAPED_DRIVE_PATH = re.compile(r"[A-Za-z]:(?=[\\\x00-\x1f\x85\xa0\u2028\u2029]).*?[\x00-\x1f\x85\xa0\u2028\u2029]")
"""A Windows path in which double quotes have made a control character of a backslash and the letter after it."""

_BACKSLASH_ADVICE = "put a path with backslashes in single quotes, or write it with /"

_NOT_MEANT_AS_YAML = re.compile(r""",$|[*&!%@#]|[^\[{"'].*\s#""")
"""Values after -p that YAML would refuse or cut short: a decimal comma, *.csv, or a name such as `run #2`."""


class _AsWritten:
    """A number that remembers its text, for a parameter that wants text: a folder may be called 007."""

    text: str

    def written(self, text: str) -> Self:
        self.text = text
        return self

    def __str__(self) -> str:
        return self.text


class _Integer(_AsWritten, int):
    __repr__ = int.__repr__


class _Float(_AsWritten, float):
    __repr__ = float.__repr__


def with_plain_numbers(value: Any) -> Any:
    """A parsed value whose numbers are Python's own, and print as Python writes them."""
    if isinstance(value, list):
        return [with_plain_numbers(item) for item in value]
    if isinstance(value, dict):
        return {with_plain_numbers(key): with_plain_numbers(item) for key, item in value.items()}
    if isinstance(value, _Integer):
        return int(value)
    if isinstance(value, _Float):
        return float(value)
    return value


class _Loader(yaml.SafeLoader):
    """YAML in which a value is what it looks like, and a key given twice is an error."""

    yaml_implicit_resolvers: ClassVar = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        node.value = [self._parted_at_colon(key, value) for key, value in node.value]
        seen = []
        for key, _ in node.value:
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
            seen.append(key.value)
        return super().construct_mapping(node, deep)

    def _parted_at_colon(self, key: yaml.Node, value: yaml.Node) -> tuple[yaml.Node, yaml.Node]:
        """To YAML, `west:-50` with no space is one key that has no value."""
        is_bare_key = isinstance(key, yaml.ScalarNode) and key.style is None and value.value == ""
        if not is_bare_key or ":" not in key.value:
            return key, value
        name, _, text = key.value.partition(":")
        tag = self.resolve(yaml.ScalarNode, text, (True, False))
        return yaml.ScalarNode(key.tag, name, key.start_mark), yaml.ScalarNode(tag, text, key.start_mark)

    def _construct_integer(self, node: yaml.ScalarNode) -> int:
        base = 16 if node.value.startswith("0x") else 10
        return _Integer(node.value, base).written(node.value)

    def _construct_float(self, node: yaml.ScalarNode) -> float:
        return _Float(self.construct_yaml_float(node)).written(node.value)

    def _construct_text(self, node: yaml.ScalarNode) -> str:
        if node.style == '"' and _ESCAPED_DRIVE_PATH.match(node.value):
            raise yaml.MarkedYAMLError(problem=_BACKSLASH_ADVICE, problem_mark=node.start_mark)
        return self.construct_yaml_str(node)


for _type, _pattern in _PATTERN_OF_TYPE.items():
    _Loader.add_implicit_resolver(_TAG + _type, re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", _Loader._construct_integer)
_Loader.add_constructor(_TAG + "float", _Loader._construct_float)
_Loader.add_constructor(_TAG + "str", _Loader._construct_text)


def parse_yaml(text: str | bytes, what: str) -> Any:
    """The value that YAML text stands for. `what` names the text in an error."""
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{what} is not valid YAML{line}: {error.problem}{_advice_on(error)}") from None
    except yaml.YAMLError:
        raise InputError(f"{what} is not text in UTF-8") from None


def _advice_on(error: yaml.MarkedYAMLError) -> str:
    if "escape" in str(error.problem):
        return f"; {_BACKSLASH_ADVICE}"
    if "alias" in f"{error.context} {error.problem}":
        return "; put a pattern that starts with * in quotes"
    return ""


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
        if _NOT_MEANT_AS_YAML.match(text):
            values[name] = text
        else:
            values[name] = parse_yaml(text, f"the value of {name}")
    return values
