"""The loop of a run: it advances the state stage by stage, records it, and resumes from a checkpoint."""
