"""The async loop that carries out the core's actions, and the Protocols it needs."""
