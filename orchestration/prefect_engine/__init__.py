"""Prefect flows and schedules, on an embedded server or an existing one."""
