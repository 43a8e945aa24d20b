"""How a run says where it is. The command line draws it; by default nothing is shown."""


class Progress:
    def start(self, stage: str, total: int, done: int = 0) -> None:
        """Begin a stage of `total` steps, of which `done` were finished earlier."""

    def update(self, done: float, label: str = "") -> None:
        """`done` steps are finished, counting a share of the current one."""

    def resize(self, total: int) -> None:
        """The stage has turned out to have `total` steps."""

    def finish(self) -> None:
        """End the stage."""
