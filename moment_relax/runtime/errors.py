"""Bad input, and proofs that fail."""


def printable(text: str) -> str:
    """With escapes for whatever could steer a terminal. Names and paths come from users and their files."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


class InputError(ValueError):
    """The input cannot be used; the message names the cause and the place."""

    def __str__(self) -> str:
        return "\n".join(map(printable, super().__str__().split("\n")))


class Flaw(Exception):
    """A step of a proof does not hold; the message says why. It never reaches the user as an exception."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Flaw(complaint)
