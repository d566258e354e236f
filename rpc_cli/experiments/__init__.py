"""The paper's two experiments: the simulation study and the split experiment."""
