"""How a flow tells whoever started it how far it is."""


class Progress:
    """Shows nothing. The commands have their own."""

    def stage(self, text: str) -> None:
        """A step of unknown length begins."""

    def begin(self, issues: int, cost_s: float, what: str = "Forecast") -> None:
        """Work begins: so many issues, counted per asset, or other pieces, of this estimated cost."""

    def advance(self, issues: int, cost_s: float) -> None:
        """So much more is done."""

    def warn(self, text: str) -> None:
        """Something that the user should know."""
