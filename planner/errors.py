"""The error for input that cannot be used."""


class InputError(ValueError):
    """Bad input. `place` says where (file, line, key or option) and `cause` says why."""

    def __init__(self, place: str, cause: str) -> None:
        super().__init__(place, cause)
        self.place = place
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause
