"""The live testbed: real processes on a real broker, started, attacked and watched by the orchestrator."""
