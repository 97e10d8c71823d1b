"""A `patch_counts` document, tied to the engine."""

from sdp.kinds.patch_counts.memory import peak_bytes
from sdp.kinds.patch_counts.schema import CountsDocument
from sdp.kinds.patch_counts.system import CountSystem
from sdp.problem import Scope, System
from sdp.solving.dynamics import Dynamics


class PatchCounts(CountsDocument):
    """Which type of patch to reconnect each year."""

    solves_together = True

    def memory(self, scope: Scope) -> float:
        return peak_bytes(self, scope)

    def build(self, scope: Scope) -> System:
        return CountSystem(self, scope)

    def dynamics(self) -> Dynamics:
        from sdp.kinds.patch_counts.dynamics import CountDynamics

        return CountDynamics(self)


PROBLEM = PatchCounts
