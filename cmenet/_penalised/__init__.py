"""The paper's model: its design, solver and tuning, and the model that is stored."""
