"""The HELICS programs. Each is started by module name."""
