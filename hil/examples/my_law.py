"""A lab's own valve law. In a test file:

[valve]
law = "my_law.py:OpenWhenFast"
options = { threshold_m_s = 0.1 }
"""

from typing import Any


class OpenWhenFast:
    def __init__(self, context: Any, threshold_m_s: float) -> None:
        self.threshold = threshold_m_s
        self.open = context.orifice.head_loss(0.4)
        self.narrow = context.orifice.head_loss(0.8)

    def __call__(self, state: Any) -> float:
        """The head loss wanted at this tick."""
        return self.open if state.velocity_amplitude_m_s > self.threshold else self.narrow
