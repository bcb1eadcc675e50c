"""Typed access to a file's header, none of which is taken on trust."""

from typing import Any

from faiss_rslm.container.errors import FormatError

_LARGEST_FLOAT = 3.4028234663852886e38


class Fields:
    """One JSON object of the header."""

    def __init__(self, values: Any) -> None:
        if not isinstance(values, dict):
            raise FormatError("the header lacks an object where one belongs")
        self.values: dict[str, Any] = values

    def _get(self, name: str, *types: type) -> Any:
        value = self.values.get(name)
        if type(value) not in types:
            raise FormatError(f"the header's {name!r} is missing, or of the wrong type")
        return value

    def _within(self, name: str, value: Any, low: float, high: float) -> Any:
        if not low <= value <= high:
            raise FormatError(f"the header's {name!r} is {value}, and must be from {low} to {high}")
        return value

    def integer(self, name: str, low: int = 0, high: int = 2**63 - 1) -> int:
        return int(self._within(name, self._get(name, int), low, high))

    def integers(self, name: str) -> list[int]:
        return [Fields({name: value}).integer(name) for value in self._get(name, list)]

    def real(self, name: str) -> float:
        return float(self._within(name, self._get(name, int, float), -_LARGEST_FLOAT, _LARGEST_FLOAT))

    def flag(self, name: str) -> bool:
        return bool(self._get(name, bool))

    def text(self, name: str) -> str:
        value = str(self._get(name, str))
        if not (value.isascii() and value.isprintable()):
            raise FormatError(f"the header's {name!r} is not plain text")
        return value

    def texts(self, name: str) -> list[str]:
        return [Fields({name: value}).text(name) for value in self._get(name, list)]

    def features(self) -> list[str]:
        """What a node uses that release 0.1.0 lacks. Its type then ends in a plus, which that release refuses."""
        return self.texts("uses") if self.text("type").endswith("+") else []

    def choice(self, name: str, options: dict[str, Any]) -> Any:
        value = self.text(name)
        if value not in options:
            raise FormatError(f"the header's {name!r} is {value!r}, unknown to this release of faiss_rslm")
        return options[value]

    def object(self, name: str) -> "Fields":
        return Fields(self._get(name, dict))
