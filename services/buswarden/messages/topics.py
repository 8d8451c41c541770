"""Topic names."""

from dataclasses import dataclass

ANY = "+"


@dataclass(frozen=True)
class Topics:
    """The topics of one site. Leave out the unit to get the filter that matches them all."""

    site: str

    @property
    def root(self) -> str:
        return f"buswarden/{self.site}"

    def samples(self, unit: str = ANY) -> str:
        return f"{self.root}/samples/{unit}"

    def telemetry(self, unit: str = ANY) -> str:
        return f"{self.root}/telemetry/{unit}"

    def alarms(self, unit: str = ANY) -> str:
        return f"{self.root}/alarms/{unit}"

    def blocks(self, unit: str = ANY) -> str:
        return f"{self.root}/blocks/{unit}"

    def monitors(self, unit: str = ANY) -> str:
        return f"{self.root}/monitors/{unit}"

    def commands(self, unit: str = ANY) -> str:
        return f"{self.root}/commands/{unit}"

    def status(self, service: str = ANY) -> str:
        return f"{self.root}/status/{service}"

    @property
    def events(self) -> str:
        return f"{self.root}/events"

    @property
    def faults(self) -> str:
        return f"{self.root}/faults"

    @property
    def estimates(self) -> str:
        return f"{self.root}/estimates"
