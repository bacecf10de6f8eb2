"""The config: its one definition, and how it is read and checked."""
